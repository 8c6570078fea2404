import { execFile } from 'node:child_process'
import { rmSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { promisify } from 'node:util'
import { expect, onTestFinished, test, vi } from 'vitest'
import { Mutation } from '../../../src/index.js'
import { put } from '../../api/support.js'
import { filesUnder } from '../../support/folders.js'
import { PATIENCE } from '../../support/patience.js'
import { failure } from '../data/model.js'
import { playScenario } from '../shell/scenario.js'
import { pluginStore, using } from './support.js'

const store = pluginStore()
const { install, uninstall, write, read } = store
const keeping = (value: string) => `defineFilter({ create: () => (cell) => String(cell.value) === '${value}' })`

async function tableWith(table: string, options = {}) {
  await store.db.tables.create(table, options)
  await write(table, put('a', '1'), put('b', '2'))
}

test('a changed file is picked up, and a context comes first, in a folder or on the volume', async () => {
  const { db, dir } = store
  install('t.Keep', keeping('1'))
  await tableWith('live')
  expect(await read('live', using('t.Keep'))).toEqual(['a=1'])
  install('t.Keep', keeping('2'))
  await expect.poll(() => read('live', using('t.Keep')), PATIENCE).toEqual(['b=2'])

  const context = (name: string) => db.settings.set({ 'table.classpath.context': name }, { table: 'live' })
  await expect(context('own')).rejects.toThrow(failure('INVALID_ARGUMENT', 'no context own'))
  install('t.Keep', keeping('1'), 'own')
  await db.settings.set({ 'general.vfs.context.classpath.own': join(dir, 'own') })
  await context('own')
  expect(await read('live', using('t.Keep'))).toEqual(['a=1'])
  install('t.Keep', keeping('none'), 'data/files/lib')
  await db.settings.set({ 'general.vfs.context.classpath.own': 'lib' })
  expect(await read('live', using('t.Keep'))).toEqual([])
})

test('the server checks what is attached', async () => {
  const { db, dir } = store
  install(
    't.Picky',
    `defineFilter({ options: { n: '' }, create({ n }) { if (n !== '1') throw Error('bad n'); return () => true } })`,
  )
  install('t.Rule', 'defineConstraint({ check: () => [] })')
  writeFileSync(join(dir, 'plugins/t.Bare.mjs'), 'export default 1')
  writeFileSync(join(dir, 'plugins/t.Needy.mjs'), "import './other.js'")
  writeFileSync(join(dir, 'outside.mjs'), 'export default 1')
  for (const [options, message] of [
    [using('t.Absent'), 'no plug-in folder holds t.Absent.mjs'],
    [using('t.Picky', { n: '2' }), 'bad n'],
    [using('t.Picky', { m: '1' }), 'no option "m"'],
    [using('t.Rule'), 'of the kind constraint'],
    [using('t.Bare'), 'default export'],
    [using('t.Needy'), 'only moraine/plugin'],
    [{ properties: { 'table.balancer': '../outside' } }, 'There is no class "../outside"'],
    [{ properties: { 'table.majc.compaction.strategy': 't.Absent' } }, 'There is no class'],
  ] as const)
    await expect(db.tables.create('refused', options)).rejects.toThrow(failure('INVALID_ARGUMENT', message))
  expect(await db.tables.exists('refused')).toBe(false)

  await tableWith('picky', using('t.Picky', { n: '1' }))
  for (const [name, message] of [
    ['p.opt.n', 'bad n'],
    ['vers.opt.maxVersions', 'maxVersions is invalid'],
  ])
    await expect(db.settings.set({ [`table.iterator.minc.${name}`]: '0' }, { table: 'picky' })).rejects.toThrow(message)
  await expect(db.tables.compact('picky', using('t.Absent'))).rejects.toThrow('There is no class')
})

test.each([
  ['Throws', "throw Error('boom')", 'boom'],
  [
    'Reversed',
    "yield { key: new Key({ row: 'b' }), value: '' }; yield { key: new Key({ row: 'a' }), value: '' }",
    'out of order',
  ],
  ['Strays', "yield { key: new Key({ row: 'z' }), value: '' }", 'outside the range'],
])('an iterator that fails (%s) fails its scan or compaction, and loses nothing', async (name, body, message) => {
  install(`t.${name}`, `defineIterator({ create: () => async function* () { ${body} } })`)
  await tableWith(name, { splits: ['m'] })
  const fails = failure('ITERATOR_FAILED', message)
  await expect(read(name, using(`t.${name}`))).rejects.toThrow(fails)
  await expect(store.db.tables.compact(name, using(`t.${name}`))).rejects.toThrow(
    name === 'Throws' ? failure('ITERATOR_FAILED', 'it threw Error; the message is withheld') : fails,
  )
  expect(await read(name)).toEqual(['a=1', 'b=2'])
})

const REFUSED = "lexicoders.uuid.encode('a secret')"

test.each([
  ['Filter', `() => ${REFUSED}`],
  ['RowFilter', `async () => ${REFUSED}`],
  ['Transformer', `function* () { ${REFUSED} }`],
  ['Iterator', `async function* () { ${REFUSED} }`],
])('a compaction does not repeat what a lexicoder quotes to a plug-in (%s)', async (kind, work) => {
  const [table, plugin] = [`quoting${kind}`, using(`t.Quoting${kind}`)]
  install(`t.Quoting${kind}`, `define${kind}({ create: () => ${work} })`)
  await tableWith(table)
  await expect(read(table, plugin)).rejects.toThrow(failure('ITERATOR_FAILED', 'a secret'))
  await expect(store.db.tables.compact(table, plugin)).rejects.toThrow(failure('ITERATOR_FAILED', 'is withheld'))
})

test.each([
  ['Combiner', '(newer) => newer', { all: 'true' }],
  ['RowFilter', '() => true', {}],
  ['Transformer', '(cell) => [cell]', {}],
  ['Iterator', '(source, range) => source.read(range)', {}],
])('deleteCells gives a plug-in only its own options (%s)', async (kind, work, options) => {
  const check = `if (JSON.stringify(options) !== '${JSON.stringify(options)}') throw Error('stray option')`
  install(`t.Strict${kind}`, `define${kind}({ create(options) { ${check}; return ${work} } })`)
  await tableWith(`strict${kind}`, using(`t.Strict${kind}`, options))
  expect(await store.db.deleteCells(`strict${kind}`, {})).toBe(2)
})

test('a flush without its class keeps the cells, and no scan shows what the class might have dropped', async () => {
  const { db } = store
  install('t.Gone', keeping('none'))
  await tableWith('wedged', { properties: { 'table.iterator.minc.p': '10,t.Gone' } })
  uninstall('t.Gone')
  // Until its file is read again, the server still has the class.
  await vi.waitFor(() => expect(read('wedged', using('t.Gone'))).rejects.toThrow('There is no class'), PATIENCE)
  await db.tables.flush('wedged')
  await db.tables.offline('wedged')
  await db.tables.online('wedged')
  await expect(read('wedged')).rejects.toThrow(failure('ITERATOR_FAILED', 'There is no class "t.Gone"'))
  await db.settings.remove(['table.iterator.minc.p'], { table: 'wedged' })
  expect(await read('wedged')).toEqual(['a=1', 'b=2'])
})

test('a flush large enough for a thread runs its plug-in', async () => {
  install('t.Small', keeping('1'))
  await tableWith('large', { properties: { 'table.iterator.minc.p': '10,t.Small' } })
  await write('large', put('c', 'x'.repeat(5 * 2 ** 20)))
  await store.db.tables.flush('large')
  expect(await read('large')).toEqual(['a=1'])
})

test('a strategy gets its options, and may choose only adjacent files', async () => {
  const { db, dir } = store
  const asked = vi.fn()
  vi.stubGlobal('strategyAsked', asked)
  install(
    't.Pick',
    'defineCompactionStrategy({ choose: (files, { at }) => (strategyAsked(files.length), JSON.parse(at).flatMap((n) => files[n] ?? [])) })',
  )
  const pick = (at: string) => ({ 'table.majc.compaction.strategy.opts.at': at })
  const properties = {
    'table.majc.compaction.strategy': 't.Pick',
    'table.compaction.major.ratio': '1',
    ...pick('[0,2]'),
  }
  await db.tables.create('picked', { properties })
  for (const value of '123') {
    await write('picked', put('a', value))
    await db.tables.flush('picked')
  }
  await expect.poll(() => asked.mock.calls.filter(([files]) => files === 3).length, PATIENCE).toBeGreaterThan(3)
  const { id } = await db.tables.describe('picked')
  const kinds = async () =>
    (await filesUnder(dir)).flatMap((path) => path.split(`/tables/${id}/`)[1]?.[0] ?? []).join('')
  expect(await kinds()).toBe('FFF')
  await db.settings.set(pick('[1,2]'), { table: 'picked' })
  await expect.poll(kinds, PATIENCE).toContain('C')
  expect(await read('picked')).toEqual(['a=3'])
})

test('table.failures.ignore lets scans, and nothing else, skip a lost file', async () => {
  const { db, dir } = store
  await tableWith('lossy', { properties: { 'table.cache.block.enable': 'false' } })
  await db.tables.flush('lossy')
  const { id } = await db.tables.describe('lossy')
  for (const path of await filesUnder(dir)) if (path.includes(`/tables/${id}/`)) rmSync(path)
  await write('lossy', put('c', '3'))
  await expect(read('lossy')).rejects.toMatchObject({ code: 'NOT_FOUND' })
  await db.settings.set({ 'table.failures.ignore': 'true' }, { table: 'lossy' })
  expect(await read('lossy')).toEqual(['c=3'])
  await expect(db.tables.compact('lossy')).rejects.toMatchObject({ code: 'NOT_FOUND' })
})

async function codesOf(table: string, mutation: Mutation) {
  const error = await write(table, mutation).catch((thrown) => thrown)
  return error?.rejected.flatMap(({ violations }) => violations.map(({ code }) => code)) ?? []
}

test.each([
  ['keysize', put('r'.repeat(2 ** 20 - 2), 'value'), put('r'.repeat(2 ** 20 - 1), ''), [1]],
  ['VisibilityConstraint', put('r', ''), new Mutation('r').delete('f', 'q', { visibility: 'secret' }), [2]],
  ['alphanum', put('aZ9', '-'), new Mutation('-').put('f', '-', '').put('f', 'é', ''), [1, 3]],
  ['numeric', put('-', '09'), put('r', '1').put('f', 'x', '-1'), [1]],
  ['mutationsize', put('r', 'x'.repeat(2 ** 20 - 4)), put('r', 'x'.repeat(2 ** 20 - 3)), [0]],
])('the constraint %s', async (table, good, bad, codes) => {
  await store.db.tables.create(table)
  if (table !== 'keysize') expect(await store.db.constraints.add(table, { table })).toBe(2)
  expect(await codesOf(table, good)).toEqual([])
  expect(await codesOf(table, bad)).toEqual(codes)
})

test('a violation rejects only its mutation, and a constraint that cannot load rejects all', async () => {
  const { db } = store
  const table = 'ruled'
  install(
    't.Even',
    "defineConstraint({ check: ([{ value }]) => JSON.parse(value) % 2 ? [{ code: 7, description: 'odd' }] : [] })",
  )
  await db.tables.create(table)
  const numbers = await Promise.all(['t.Even', 'alphanum'].map((name) => db.constraints.add(name, { table })))
  expect(numbers.toSorted()).toEqual([2, 3])
  await expect(write(table, put('a', '2'), put('b', '3'), put('c', '4'))).rejects.toMatchObject({
    code: 'MUTATIONS_REJECTED',
    written: 2,
    rejected: [{ violations: [{ constraint: 't.Even', code: 7, description: 'odd' }] }],
  })
  expect(await codesOf(table, put('d', 'not JSON'))).toEqual([-2])
  uninstall('t.Even')
  await expect.poll(() => codesOf(table, put('a', '2')), PATIENCE).toEqual([-1])
  await db.constraints.remove(numbers[0], { table })
  await write(table, put('e', '5'))
  expect(await read(table)).toEqual(['a=2', 'c=4', 'e=5'])
})

test('the shell manages constraints, formatters and interpreters', async () => {
  vi.stubEnv('MORAINE_GENERAL_DYNAMIC_CLASSPATHS', join(store.dir, 'plugins'))
  onTestFinished(() => void vi.unstubAllEnvs())
  install(
    't.Loud',
    "defineFormatter({ format: ({ row }) => row + '!', interpret: (word) => String(word).toLowerCase() })",
  )
  install('t.All', 'defineFilter({ create: () => () => true })')
  const scenario = `root@moraine> createtable s -evc -f t.Loud
root@moraine s> constraint -a numeric
Added constraint numeric to table s with number 3
root@moraine s> constraint -a NumericValueConstraint
! ERROR: The constraint org.apache.accumulo.examples.simple.constraints.NumericValueConstraint is already there, with number 3
root@moraine s> constraint -a alfanum
! ERROR: There is no constraint class "alfanum". Did you mean "alphanum"?
root@moraine s> constraint -d 3 3
Removed constraint 3 from table s
! ERROR: The table has no constraint 3 of its own
root@moraine s> constraint -l
org.apache.accumulo.core.constraints.DefaultKeySizeConstraint=1
org.apache.accumulo.core.security.VisibilityConstraint=2
root@moraine s> insert a f q v
root@moraine s> interpreter -i t.Loud
root@moraine s> scan -r A
a!
root@moraine s> formatter -l
table.formatter: t.Loud
root@moraine s> formatter -r
Removed formatter on s
root@moraine s> scan
a f:q []\tv
root@moraine s> setiter -scan -p 5 -class t.All
< negate true
< 
----------> set t.All option (<name> <value>, empty to end): negate true
----------> set t.All option (<name> <value>, empty to end): 
root@moraine s> scan
root@moraine s> config -t s -s table.file.type=rf
! WARN : table.file.type has no effect. RFile is the only file format.
`
  expect(await playScenario(store.db, scenario)).toBe(scenario)
})

test('examples/custom-combiner', async () => {
  const { stdout } = await promisify(execFile)(process.execPath, ['examples/custom-combiner/main.mjs'])
  expect(stdout).toBe('0001: dawn,ice,valley\n0002: rock\n')
})
