// Ann can read the table `pay`, but not its cells labelled hr. Nothing that she does with a combiner may tell her of them.
import { expect, onTestFinished, test } from 'vitest'
import { type Database, type IteratorSetting, iterators, Mutation, open } from '../../../src/index.js'
import { failsWith, read, SUM, write } from '../../api/support.js'
import { ONE_SERVER, scenario } from '../../property/scenarios/stage.js'

const PLAIN = { 'table.file.compress.type': 'none' }
const cell = (row: string, value: string, visibility = 'hr') => new Mutation(row).put('f', 'q', value, { visibility })

let root: Database
let ann: Database
let names = 0

async function useStore(db: Database): Promise<void> {
  root = db
  await root.users.setAuthorizations('root', ['hr', 'own'])
  await root.users.create('ann', 'password')
  await root.users.setAuthorizations('ann', ['own'])
  for (const system of ['CREATE_TABLE', 'CREATE_NAMESPACE'] as const) await root.users.grant('ann', { system })
  ann = await root.login('ann', 'password')
}

async function useEmbeddedStore(): Promise<void> {
  const db = await open({ memory: true })
  onTestFinished(() => db.close())
  await useStore(db)
}

/** Root's table, on which Ann has these permissions. */
async function source(
  secret: string,
  { iterators: own = [] as IteratorSetting[] } = {},
  permissions = ['READ'],
): Promise<string> {
  const table = `pay${names++}`
  await root.tables.create(table, { properties: PLAIN })
  await write(root, table, [cell('r', secret)])
  await root.tables.flush(table)
  for (const iterator of own) await root.iterators.attach(iterator, { table })
  for (const permission of permissions) await root.users.grant('ann', { table, permission } as never)
  return table
}

async function cloned(table: string, name = `copy${names++}`, options = {}): Promise<string> {
  await ann.tables.clone(table, name, options)
  return name
}

async function exported(table: string): Promise<string> {
  const directory = `export${names++}`
  await root.tables.offline(table)
  await ann.tables.export(table, directory, { copyFiles: true })
  return directory
}

async function summingNamespace(atCreation: boolean): Promise<string> {
  const namespace = `n${names++}`
  await ann.namespaces.create(namespace, atCreation ? { properties: SUM_PROPERTIES } : {})
  if (!atCreation) await ann.iterators.attach(SUM, { namespace })
  return namespace
}

const SUM_PROPERTIES = {
  'table.iterator.majc.sum': '10,sum',
  'table.iterator.majc.sum.opt.all': 'true',
  'table.iterator.majc.sum.opt.type': 'STRING',
}
const ALL_RIGHTS = ['READ', 'WRITE', 'ALTER_TABLE']

/** Each gives a table of Ann's, or one that she may change, in which a compaction would sum the secret. */
const WAYS: Record<string, (secret: string) => Promise<[table: string, once?: object]>> = {
  'compacts a clone with it': async (secret) => [await cloned(await source(secret)), { iterators: [SUM] }],
  'compacts the table with it': async (secret) => [await source(secret, {}, ALL_RIGHTS), { iterators: [SUM] }],
  async 'attaches it'(secret) {
    const table = await source(secret, {}, ALL_RIGHTS)
    await ann.iterators.attach(SUM, { table })
    return [table]
  },
  async 'sets its properties'(secret) {
    const table = await source(secret, {}, ALL_RIGHTS)
    await ann.settings.set(SUM_PROPERTIES, { table })
    return [table]
  },
  async "turns root's to another column"(secret) {
    const elsewhere = { ...SUM, options: { ...SUM.options, columns: 'other' } }
    const table = await source(secret, { iterators: [elsewhere] }, ALL_RIGHTS)
    await ann.settings.set({ 'table.iterator.majc.sum.opt.columns': 'f' }, { table })
    return [table]
  },
  'clones with it': async (secret) => [await cloned(await source(secret), undefined, { properties: SUM_PROPERTIES })],
  'clones a table that has it': async (secret) => [await cloned(await source(secret, { iterators: [SUM] }))],
  'clones that clone': async (secret) => [await cloned(await cloned(await source(secret, { iterators: [SUM] })))],
  async 'clones a table that has an aggregator'(secret) {
    const aggregator = { ...SUM, className: 'agg', options: { f: 'StringSummation' } }
    return [await cloned(await source(secret, { iterators: [aggregator] }))]
  },
  'clones into a namespace that has it': async (secret) => [
    await cloned(await source(secret), `${await summingNamespace(false)}.t`),
  ],
  async "has root's table made in a namespace that has it"(secret) {
    const namespace = await summingNamespace(true)
    await root.tables.clone(await source(secret), `${namespace}.t`)
    return [`${namespace}.t`]
  },
  async 'imports an export that has it'(secret) {
    const table = `imported${names++}`
    await ann.tables.import(table, await exported(await source(secret, { iterators: [SUM] })))
    return [table]
  },
  async 'imports an export into her own table'(secret) {
    const table = `own${names++}`
    await ann.tables.create(table, { iterators: [SUM], properties: PLAIN })
    await ann.tables.importDirectory(table, await exported(await source(secret)))
    return [table]
  },
}

test.each(Object.keys(WAYS))('no size, error or warning tells of a hidden value when Ann %s', (way) =>
  scenario(async ({ db }) => {
    // In a cluster, since only root may export from an embedded store.
    await useStore(db)
    const sizes = new Set<number>()
    // With her guess, the first sum has a digit more than the second, and the third cannot be made.
    for (const secret of ['731', '100', 'abc']) {
      const [table, once] = await WAYS[way]!(secret)
      await write(ann, table, [new Mutation('r').put('f', 'q', '999500', { visibility: 'hr', timestamp: 5 })])
      await ann.tables.compact(table, once)
      sizes.add((await ann.tables.diskUsage([table]))[0]!.bytes)
    }
    expect(sizes.size).toBe(1)
  }, ONE_SERVER),
)

/** How many cells the table's files hold. */
async function storedCells(table: string): Promise<number> {
  const { id } = await root.tables.describe(table)
  const files = await root.scan('accumulo.metadata', { columns: ['file'] }).toArray()
  const own = files.filter(({ row }) => String(row) === `${id}<`)
  return own.reduce((cells, { value }) => cells + JSON.parse(String(value))[0].cells, 0)
}

test('hidden sums stay right, and are folded once the limit is lifted', async () => {
  await useEmbeddedStore()
  const table = await source('1', {}, ALL_RIGHTS)
  await ann.iterators.attach(SUM, { table })
  // Large enough for a compaction's thread, and outside the combined columns, so it keeps only its newest version.
  const document = () => new Mutation('z').put('doc', 'q', Buffer.alloc(3 * 2 ** 20), { visibility: 'hr' })
  for (const value of ['2', '3']) await write(root, table, [cell('r', value), cell('s', value, 'own'), document()])
  const sums = () => read(root, table, { columns: ['f'] })
  await root.tables.compact(table)
  expect([await sums(), await storedCells(table)]).toEqual([['r=6', 's=5'], 5])

  const marks = Object.keys((await ann.settings.layers({ table })).table).filter((name) => name.includes('reader'))
  await failsWith(ann.settings.remove(marks, { table }), 'PERMISSION_DENIED', 'ALTER_USER')
  await failsWith(ann.tables.clone(table, 'bare', { exclude: marks }), 'PERMISSION_DENIED', 'ALTER_USER')
  await root.settings.remove(marks, { table })
  await root.tables.compact(table)
  expect([await sums(), await storedCells(table)]).toEqual([['r=6', 's=5'], 3])
})

test('a row that was deleted above a confined combiner stays deleted', async () => {
  await useEmbeddedStore()
  const table = await source('1', { iterators: [SUM, iterators.rowDeleting({ priority: 15 })] })
  await write(root, table, [new Mutation('r').put('', '', 'DEL_ROW')])
  const copy = await cloned(table)
  await root.users.grant('root', { table: copy, permission: 'READ' })
  await ann.tables.compact(copy)
  expect(await read(root, copy)).toEqual([])
})

test('in a table that she created empty, and in its clones, her combiner folds every cell', async () => {
  await useEmbeddedStore()
  const table = `${await summingNamespace(true)}.own`
  await ann.tables.create(table)
  await write(ann, table, [cell('r', '1')])
  await write(ann, table, [cell('r', '2')])
  await ann.settings.remove(['table.iterator.minc.vers', 'table.iterator.minc.vers.opt.maxVersions'], { table })
  for (const each of [await cloned(table, `${table}2`), table]) {
    await ann.tables.compact(each)
    await root.users.grant('root', { table: each, permission: 'READ' })
    expect([await read(root, each), await storedCells(each)]).toEqual([['r=3'], 1])
  }
})
