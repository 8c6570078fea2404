// The procedures of docs/recovery.md, on a folder.

import { cp, mkdir, readdir, readFile, rm, stat, writeFile } from 'node:fs/promises'
import { basename, join } from 'node:path'
import { expect, onTestFinished, test, vi } from 'vitest'
import { type Database, open, readRFile } from '../../src/index.js'
import { backgroundClock, systemClock } from '../../src/platform/system.js'
import { failsWith, filesOf, put, read, SUM, write } from '../api/support.js'
import { admin } from '../support/admin.js'
import { crashAfter } from '../support/embedded.js'
import { filesUnder, temporaryFolder } from '../support/folders.js'

async function session<T>(dir: string, use: (db: Database) => Promise<T>) {
  const db = await open({ dir })
  return use(db).finally(() => db.close())
}

/** Table `t` sums, and has a file for each of `a=1` and `z=1`, in two tablets. */
async function store() {
  const dir = await temporaryFolder()
  const files = await session(dir, async (db) => {
    await db.tables.create('t', { splits: ['m'], iterators: [SUM] })
    await write(db, 't', [put('a', '1'), put('z', '1')])
    await db.tables.flush('t')
    return filesOf(db, 't')
  })
  const id = files[0]!.split('/')[0]!
  const tool = (...words: string[]) => admin(...words, '--data', dir)
  return { dir, id, tool, files: files.map((path) => join(dir, 'files', path)) }
}

const ADD_TO_A = "{ const w = db.writer('t'); await w.add(new Mutation('a').put('f', 'q', '1')); await w.close(); }"
const FLUSH_SYSTEM = "for (const t of ['accumulo.metadata', 'accumulo.root']) await db.tables.flush(t);"
const contents = (dir: string, table = 't') => session(dir, (db) => read(db, table))
const snapshot = async (dir: string) =>
  Promise.all((await filesUnder(dir)).sort().map(async (path) => [path, await readFile(path, 'hex')]))

async function repairs({ dir, tool }: Awaited<ReturnType<typeof store>>, naming: string, ...flags: string[]) {
  const before = await snapshot(dir)
  expect(await tool('check', ...flags)).toMatchObject({ status: 1, output: expect.stringContaining(naming) })
  expect(await tool('repair', ...flags)).toMatchObject({ status: 1, output: expect.stringContaining('Add --yes') })
  expect(await snapshot(dir)).toEqual(before)
  expect(await tool('repair', '--yes', ...flags)).toMatchObject({ status: 0, output: expect.stringContaining(naming) })
  expect(await tool('check', '--verify')).toMatchObject({ status: 0 })
}

test('a missing file and a damaged one cost only their own cells', async () => {
  const it = await store()
  await rm(it.files[0]!)
  await repairs(it, basename(it.files[0]!))
  expect(await contents(it.dir)).toEqual(['z=1'])

  const bytes = await readFile(it.files[1]!)
  bytes[20]! ^= 1
  await writeFile(it.files[1]!, bytes)
  await repairs(it, basename(it.files[1]!), '--verify')
  await session(it.dir, (db) => write(db, 't', [put('b', '1')]))
  expect(await contents(it.dir)).toEqual(['b=1'])
  expect(await readFile(it.files[1]!.replace('/tables/', '/lost/'))).toEqual(bytes)
})

test('a damaged log: checkTablets names it, and a repair keeps the writes before the damage', async () => {
  const it = await store()
  await crashAfter(
    it.dir,
    `${ADD_TO_A}
    const more = db.writer('t')
    await more.add(new Mutation('b').put('g', 'q', 'needle'))
    await more.close()
    await db.tables.create('filler')
    const filler = db.writer('filler')
    await filler.add(new Mutation('a').put('f', 'q', Buffer.alloc(17 * 2 ** 20)))
    await filler.close()
    await db.tables.delete('filler', { purge: true })
    ${FLUSH_SYSTEM}`,
  )
  const [segment] = (await filesUnder(join(it.dir, 'journal'))).filter((path) => path.endsWith('0001.segment'))
  const bytes = await readFile(segment!)
  bytes[bytes.indexOf('needle')]! ^= 1
  await writeFile(segment!, bytes)
  expect(await it.tool('checkTablets')).toMatchObject({
    status: 1,
    output: expect.stringMatching(/^t \(-inf, m\]: .*0001\.segment/),
  })
  expect(await it.tool('repair', '--yes')).toMatchObject({ status: 0, output: expect.not.stringContaining('System') })
  expect(await it.tool('checkTablets')).toMatchObject({ status: 0 })
  expect(await contents(it.dir)).toEqual(['a=2', 'z=1'])
})

test('with the whole journal lost, a file that the system tables forgot is kept, and can be imported', async () => {
  const it = await store()
  await crashAfter(it.dir, `${ADD_TO_A} ${FLUSH_SYSTEM} await db.tables.flush('t')`)
  await rm(join(it.dir, 'journal'), { recursive: true })
  await failsWith(open({ dir: it.dir }), 'CORRUPT', 'journal')
  await mkdir(join(it.dir, 'journal'))
  await repairs(it, 'No tablet names the file')
  expect(await contents(it.dir)).toEqual(['a=1', 'z=1'])
  const copy = await temporaryFolder()
  await cp(join(it.dir, 'files', it.id, 'lost/1'), copy, { recursive: true })
  await session(it.dir, (db) => db.tables.importDirectory('t', copy))
  expect(await contents(it.dir)).toEqual(['a=2', 'z=1'])
})

test.each([
  ['_r', ['a=1', 'z=1']],
  ['_0', []],
])('with the files of the system table %s lost, no file of a user table is', async (table, left) => {
  const it = await store()
  await rm(join(it.dir, 'files', it.id, 'tables', table), { recursive: true })
  await repairs(it, 'System tables')
  expect(await contents(it.dir)).toEqual(left)
  for (const path of it.files) await stat(left.length > 0 ? path : path.replace('/tables/', '/lost/'))
})

test('an old dump restores a lost coordinator with all newer cells, and uses no number twice', async () => {
  const { dir, tool } = await store()
  const dump = join(await temporaryFolder(), 'dump')
  await session(dir, (db) => db.tables.create('gone'))
  expect(await tool('dumpCoordinator', dump)).toMatchObject({ status: 0 })
  expect((await stat(dump)).mode & 0o777).toBe(0o600)
  await expect(tool('dumpCoordinator', dump)).rejects.toThrow('exists')
  const usedIds = await session(dir, async (db) => {
    for (const table of ['newer', 'brief']) await db.tables.create(table)
    const ids = (await db.tables.list()).map(({ id }) => id)
    await write(db, 'newer', [put('n')])
    for (const table of ['gone', 'brief']) await db.tables.delete(table, { purge: true })
    await db.tables.compact('t')
    return ids
  })
  await crashAfter(dir, `${ADD_TO_A} await db.tables.addSplits('t', ['c']); ${ADD_TO_A}`)
  await rm(join(dir, 'coordinator.log'))

  const before = await snapshot(dir)
  expect(await tool('restoreCoordinator', dump)).toMatchObject({
    status: 1,
    output: expect.stringContaining('gone has been deleted'),
  })
  expect(await snapshot(dir)).toEqual(before)
  expect(await tool('restoreCoordinator', dump, '--yes')).toMatchObject({
    status: 0,
    output: expect.not.stringContaining('System'),
  })
  // Closing runs the collector.
  expect(await contents(dir)).toEqual(['a=3', 'z=1'])
  await session(dir, async (db) => {
    expect((await db.tables.list()).map(({ name }) => name).slice(2)).toEqual(['recovered_3', 't'])
    await db.tables.online('recovered_3')
    await db.users.grant('root', { table: 'recovered_3', permission: 'READ' })
    expect(await read(db, 'recovered_3')).toEqual(['n=v'])
    await db.tables.create('next')
    expect(usedIds).not.toContain((await db.tables.describe('next')).id)
    // A tablet skips a compaction whose number it has seen.
    const files = await filesOf(db, 't')
    await db.tables.compact('t')
    expect((await filesOf(db, 't')).filter((path) => files.includes(path))).toEqual([])
    expect(await read(db, 't')).toEqual(['a=3', 'z=1'])
  })
})

test('a restore keeps the tables that the dump has as deleted, and a snapshot that has expired', async () => {
  const { dir, tool } = await store()
  const dump = join(await temporaryFolder(), 'dump')
  const [older] = await session(dir, async (db) => {
    await db.snapshots.create('t', 's', { ttlMs: 86_400_000 })
    await db.tables.delete('t')
    await db.tables.create('t')
    await write(db, 't', [put('n')])
    await db.tables.delete('t')
    return db.tables.listDeleted()
  })
  await tool('dumpCoordinator', dump)
  await session(dir, (db) => db.tables.undelete('t'))
  await rm(join(dir, 'coordinator.log'))
  for (const clock of [systemClock, backgroundClock]) {
    const { now } = clock
    const later = vi.spyOn(clock, 'now').mockImplementation(() => now() + 2 * 86_400_000)
    onTestFinished(() => later.mockRestore())
  }
  const { output } = await tool('restoreCoordinator', dump, '--yes')
  for (const words of ['keep it as t, offline', 'snapshot s has expired']) expect(output).toContain(words)
  // Closing removes what has expired.
  await session(dir, async () => {})
  await session(dir, async (db) => {
    const recovered = `recovered_${older.id}`
    for (const table of ['t', recovered]) await db.tables.online(table)
    expect([await read(db, 't'), await read(db, recovered)]).toEqual([['n=v'], ['a=1', 'z=1']])
    expect(await read(db, 't', { snapshot: 's' })).toEqual(['a=1', 'z=1'])
  })
})

test.each([
  ['took effect', true],
  ['was cut off before its commit', false],
])('a restore keeps what was written after one that %s', async (_, commits) => {
  const { dir, tool } = await store()
  const dump = join(await temporaryFolder(), 'dump')
  const coordinator = join(dir, 'coordinator.log')
  await tool('dumpCoordinator', dump)
  await tool('restoreCoordinator', dump, '--yes')
  if (!commits) await cp(`${coordinator}.old`, coordinator)
  await crashAfter(dir, `${ADD_TO_A} await db.tables.flush('t'); ${ADD_TO_A}`)
  await rm(coordinator)
  expect(await tool('restoreCoordinator', dump, '--yes')).toMatchObject({ status: 0 })
  expect(await contents(dir)).toEqual(['a=3', 'z=1'])
})

test('with the journal lost as well, a restore keeps the newer files, even of tables that nothing names', async () => {
  const { dir, id, tool } = await store()
  const dump = join(await temporaryFolder(), 'dump')
  await tool('dumpCoordinator', dump)
  await crashAfter(
    dir,
    `await db.tables.clone('t', 'newer'); await db.tables.compact('newer'); ${ADD_TO_A} await db.tables.flush('t')`,
  )
  await rm(join(dir, 'journal'), { recursive: true })
  await mkdir(join(dir, 'journal'))
  const userFiles = async () =>
    new Set(
      (await filesUnder(join(dir, 'files', id)))
        .filter((path) => !path.includes('/tables/_'))
        .map((path) => basename(path)),
    )
  const before = await userFiles()
  expect(before.size).toBe(5)
  expect(await tool('restoreCoordinator', dump, '--yes')).toMatchObject({ status: 0 })
  expect(await contents(dir)).toContain('z=1')
  expect(await userFiles()).toEqual(before)
})

test('without a dump or a marker, the dump of a new store brings the tables back under their ids', async () => {
  const { dir, id, tool } = await store()
  await writeFile(join(dir, 'coordinator.log'), 'damaged beyond reading')
  await rm(join(dir, 'MORAINE'))
  await failsWith(open({ dir }), 'CORRUPT', 'MORAINE')
  await writeFile(join(dir, 'MORAINE'), 'Moraine store, format 1\n')
  await failsWith(open({ dir }), 'CORRUPT', 'coordinator.log')
  const [blank, dump] = [await temporaryFolder(), join(await temporaryFolder(), 'dump')]
  await (await open({ dir: blank })).close()
  await admin('dumpCoordinator', dump, '--data', blank)
  await failsWith(tool('restoreCoordinator', dump, '--yes'), 'NOT_FOUND', 'no root table')
  expect(await tool('restoreCoordinator', dump, '--instance-id', id, '--yes')).toMatchObject({ status: 0 })
  expect(await readFile(join(dir, 'coordinator.log.old'), 'utf8')).toBe('damaged beyond reading')
  await session(dir, async (db) => {
    await db.tables.online('recovered_1')
    await db.users.grant('root', { table: 'recovered_1', permission: 'READ' })
    expect(await read(db, 'recovered_1')).toEqual(['a=1', 'z=1'])
  })
})

test('the tools create no store, repair none that is open, and report on one through its owner', async () => {
  const empty = await temporaryFolder()
  for (const name of ['check', 'stats']) await failsWith(admin(name, '--data', empty), 'NOT_FOUND', 'no store')
  expect(await readdir(empty)).toEqual([])
  await admin('createEmpty', join(empty, 'empty.rf'))
  expect(await readRFile(join(empty, 'empty.rf')).next()).toMatchObject({ done: true })
  const { dir, tool } = await store()
  await session(dir, async () => {
    await failsWith(tool('repair', '--yes'), 'LOCKED')
    expect((await tool('stats')).output).toContain('Table t: 2 tablets, 2 files, 2 cells')
  })
})
