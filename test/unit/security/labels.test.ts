import { afterAll, beforeAll, expect, test } from 'vitest'
import { ConditionalMutation, type Database, Mutation, open } from '../../../src/index.js'
import { failsWith, put, read, SUM, write } from '../../api/support.js'

const DEFAULT_LABEL = 'table.security.scan.visibility.default'
const labelled = (visibility: string, row = visibility) => new Mutation(row).put('f', 'q', 'hush', { visibility })
const setting = (className: string, options = {}) => ({ name: 'i', priority: 30, className, options })

let root: Database
let ann: Database
beforeAll(async () => {
  root = await open({ memory: true })
  await root.users.create('ann', 'password')
  await root.users.grant('ann', { system: 'CREATE_TABLE' })
  await root.users.setAuthorizations('ann', ['own'])
  ann = await root.login('ann', 'password')
})
afterAll(() => root.close())

test('valid labels are stored and need their authorizations, and the others are refused', async () => {
  await root.tables.create('grammar')
  await write(root, 'grammar', [labelled('a-b.c_d', '1'), labelled('(a|b)&c', '2'), labelled('"x y"', '3')])
  for (const label of ['a|b&c', 'a&', '()', '""'])
    await failsWith((async () => write(root, 'grammar', [labelled(label)]))(), 'BAD_VISIBILITY')
  await root.users.setAuthorizations('root', ['a-b.c_d', 'a', 'b', 'c', 'x y', 'x'])
  const rows = async (...authorizations: string[]) => (await read(root, 'grammar', { authorizations })).join()
  expect([await rows(), await rows('a', 'b', 'x'), await rows('c')]).toEqual(['', '', ''])
  expect([await rows('a-b.c_d'), await rows('b', 'c'), await rows('x y')]).toEqual(['1=hush', '2=hush', '3=hush'])
})

test("conditions and VisibilityConstraint go by the writer's own authorizations", async () => {
  await ann.tables.create('written')
  await write(ann, 'written', [labelled('other')])
  const guess = new ConditionalMutation('other').ifAbsent('f', 'q', { visibility: 'other' }).put('f', 'r', 'v')
  expect(await ann.conditionalWriter('written').write(guess)).toMatchObject({ status: 'invisible' })
  await failsWith(ann.conditionalWriter('written', { authorizations: ['other'] }).write(guess), 'BAD_AUTHORIZATIONS')
  await ann.constraints.add('org.apache.accumulo.core.security.VisibilityConstraint', { table: 'written' })
  await failsWith(write(ann, 'written', [labelled('own'), labelled('own&other')]), 'MUTATIONS_REJECTED')
  expect(await read(ann, 'written')).toEqual(['own=hush'])

  const narrow = ann.conditionalWriter('written', { authorizations: [] })
  const adding = (visibility: string) =>
    new ConditionalMutation('new').ifAbsent('f', 'q').put('f', 'q', 'v', { visibility })
  expect(await narrow.write(adding('own'))).toMatchObject({ status: 'accepted' })
  expect(await narrow.write(adding('other'))).toMatchObject({ status: 'violated' })
})

test("a table's owner cannot use a compaction to strip a label or test a value", async () => {
  const table = 'compacted'
  await ann.tables.create(table)
  await root.users.grant('root', { table, permission: 'WRITE' })
  await write(root, table, [labelled('other')])
  for (const db of [ann, root]) {
    for (const className of ['wholerow', 'WholeColumnFamilyIterator', 'intersect', 'indexeddoc', 'familycount']) {
      await failsWith(
        db.settings.set({ 'table.iterator.minc.i': `30,${className}` }, { table }),
        'INVALID_ARGUMENT',
        'scans only',
      )
    }
    await failsWith(db.tables.compact(table, { iterators: [setting('wholerow')] }), 'INVALID_ARGUMENT', 'scans only')
  }
  const probe = setting('regex', { valueRegex: 'h.*' })
  const set = { 'table.iterator.majc.i': '30,regex' }
  const denied = (work: Promise<unknown>) => failsWith(work, 'PERMISSION_DENIED', 'ALTER_USER')
  await denied(ann.tables.compact(table, { iterators: [probe] }))
  await denied(ann.iterators.attach(probe, { table }))
  await denied(ann.settings.set(set, { table }))
  await denied(ann.tables.clone(table, 'copy', { properties: set }))
  await denied(ann.tables.create('new', { iterators: [probe] }))
  await root.iterators.attach(probe, { table, scopes: ['majc'] })
  await denied(ann.settings.set({ 'table.iterator.majc.i.opt.valueRegex': 'hu.*' }, { table }))

  await ann.iterators.attach(SUM, { table })
  const error = await ann.tables.compact(table, { flush: true }).catch((each) => each)
  expect(error.code).toBe('ITERATOR_FAILED')
  expect(error.message).not.toContain('hush')
  await ann.iterators.remove(SUM.name, { table })
  expect(await read(ann, table, { iterators: [{ ...setting('wholerow'), name: 'w', priority: 40 }] })).toEqual([])
})

test("the options of an administrator's iterator cannot be changed from another level, or by removal", async () => {
  const name = 'table.iterator.majc.i'
  const option = `${name}.opt.valueRegex`
  const planted = { [name]: '30,ageoff', [`${name}.opt.ttl`]: '1', [`${name}.opt.negate`]: 'true' }
  await root.users.grant('ann', { system: 'CREATE_NAMESPACE' })
  for (const namespace of ['above', 'below', 'planted']) await ann.namespaces.create(namespace)
  for (const table of ['above.t', 'below.t', 'planted.t']) await ann.tables.create(table)
  await root.settings.set({ [name]: '30,regex' }, { namespace: 'above' })
  await root.settings.set({ [name]: '30,regex', [option]: '.*' }, { table: 'below.t' })
  await ann.settings.set(planted, { namespace: 'planted' })
  await ann.settings.set(planted, { table: 'planted.t' })

  const attempts = [
    () => ann.settings.set(planted, { table: 'above.t' }),
    () => ann.tables.create('above.new', { properties: planted }),
    () => ann.iterators.attach(setting('ageoff', { ttl: '1', negate: 'true' }), { namespace: 'below' }),
    () => ann.settings.set(planted, { namespace: 'below' }),
    () => ann.tables.clone('below.t', 'planted.copy'),
    () => ann.tables.clone('planted.t', 'above.copy'),
    () => ann.tables.clone('below.t', 'below.bare', { exclude: [option] }),
    () => ann.settings.remove([option], { table: 'below.t' }),
  ]
  const outcomes: unknown[] = []
  for (const attempt of attempts) outcomes.push(await attempt().catch((error) => error.code))
  expect(outcomes).toEqual(attempts.map(() => 'PERMISSION_DENIED'))

  await ann.tables.clone('below.t', 'below.copy')
  await ann.settings.remove([name, option], { table: 'below.t' })
})

test('the default label hides cells, and only one who satisfies it can lift it', async () => {
  const table = 'defaulted'
  await ann.tables.create(table, { properties: { [DEFAULT_LABEL]: 'staff' } })
  await write(ann, table, [put('r')])
  expect(await read(ann, table)).toEqual([])
  await failsWith(ann.settings.remove([DEFAULT_LABEL], { table }), 'PERMISSION_DENIED')
  await failsWith(ann.settings.set({ [DEFAULT_LABEL]: 'own' }, { table }), 'PERMISSION_DENIED')
  await failsWith(ann.tables.clone(table, 'bare', { exclude: [DEFAULT_LABEL] }), 'PERMISSION_DENIED')
  await root.users.addAuthorizations('ann', ['staff'])
  expect(await read(ann, table)).toEqual(['r=v'])
  await ann.settings.remove([DEFAULT_LABEL], { table })
})

test('a new default label holds for the rest of an open scan', async () => {
  const table = 'relabelled'
  await ann.tables.create(table, { properties: { 'table.scan.max.memory': '1K' } })
  const rows = Array.from({ length: 400 }, (_, at) => put(`r${at}`, 'v'.repeat(20_000)))
  await write(ann, table, rows)
  let seen = 0
  for await (const _ of ann.scan(table)) {
    if (seen++ === 0) await ann.settings.set({ [DEFAULT_LABEL]: 'nobody' }, { table })
  }
  expect(seen).toBeLessThan(rows.length)
})
