// Snapshots and deleted tables, through crashes, time, and a lack of room.
import { expect, test } from 'vitest'
import { calendarEntry } from '../../../src/tablet/calendar.js'
import { failsWith, put, read, SUM } from '../../api/support.js'
import { portsOf } from '../world/ports.js'
import { afflict } from '../world/script.js'
import { atEachCall, ONE_SERVER, type Stage, scenario } from './stage.js'

const DAY_MS = 86_400_000
const COLLECTING = { tabletServers: 1 }
const CATALOG_EDITS = { from: 'master', name: 'coordinator.commit', about: 'catalog/' }

const snapshotsOf = async ({ db }: Stage) => (await db.snapshots.list()).map(({ name }) => name)
const deletedOf = async ({ db }: Stage) => (await db.tables.listDeleted()).map(({ name }) => name)
const filesOf = ({ world }: Stage, id: string) =>
  [...world.ledger.files].filter((path) => path.includes(`/tables/${id}/`))

function setClocks({ cluster }: Stage, skewMs: number): void {
  for (const { process } of cluster.servers.values()) process.skewMs = skewMs
}

test('a snapshot is taken and its table deleted and brought back, at whichever edit the master dies', () =>
  atEachCall(async (stage, arm) => {
    const { db } = stage
    await stage.createTable({ splits: ['m'] })
    await stage.write([put('a', '1'), put('z', '2')])
    const crash = arm(CATALOG_EDITS, { crash: true })
    await db.snapshots.create('t', 's')
    await db.tables.delete('t')
    await db.tables.undelete('t')
    crash.disarm()
    await stage.add(1, 'a')
    expect([await stage.read(), await read(db, 't', { snapshot: 's' })]).toEqual([
      ['a=2', 'z=2'],
      ['a=1', 'z=2'],
    ])
  }, ONE_SERVER))

test('the collector keeps the files of a snapshot and of a deleted table until each has expired', () =>
  scenario(async (stage) => {
    const { db, world } = stage
    await stage.createTable({ properties: { 'table.delete.retention': '10s' } })
    const { id } = await db.tables.describe('t')
    await stage.add(1)
    await db.snapshots.create('t', 's', { ttlMs: 20_000 })
    await stage.add(2)
    await db.tables.compact('t')
    await db.tables.delete('t')
    await world.sleep(8000)
    expect([filesOf(stage, id).length, await deletedOf(stage)]).toEqual([2, ['t']])
    await world.sleep(6000)
    expect([filesOf(stage, id).length, await deletedOf(stage)]).toEqual([1, []])
    expect(await read(db, 't', { snapshot: 's' })).toEqual(['r=1'])
    await world.sleep(10_000)
    expect([filesOf(stage, id), await snapshotsOf(stage)]).toEqual([[], []])
  }, COLLECTING))

test("a deleted table's unflushed writes survive the death of its server", () =>
  scenario(async (stage) => {
    const { db, world } = stage
    await stage.createTable()
    await stage.add(7)
    const mend = afflict(world, { name: 'unloadTablets' }, { lose: 'request' })
    await db.tables.delete('t')
    await failsWith(stage.read(), 'TABLE_NOT_FOUND')
    stage.crash('tserver1')
    await world.sleep(4000)
    mend()
    await stage.settle()
    await stage.collect()
    await db.tables.undelete('t')
    expect(await stage.read()).toEqual(['r=7'])
  }, COLLECTING))

test('a table that was offline comes back offline', () =>
  scenario(async (stage) => {
    const { db } = stage
    await stage.createTable()
    await stage.add(1)
    await db.tables.offline('t')
    await db.tables.delete('t')
    await failsWith(read(db, 't', { offline: true }), 'TABLE_NOT_FOUND')
    await db.tables.undelete('t')
    expect(await read(db, 't', { offline: true })).toEqual(['r=1'])
  }, ONE_SERVER))

test.each([
  ['jumps years ahead', 0, 9000 * DAY_MS],
  ['was years behind', -9000 * DAY_MS, 0],
  ['was years ahead', 9000 * DAY_MS, 0],
])('a clock that %s expires nothing early, and nothing late', (_, before, after) =>
  scenario(async (stage) => {
    const { db, world } = stage
    await stage.createTable({ properties: { 'table.delete.retention': '10s' } })
    setClocks(stage, before)
    await db.snapshots.create('t', 's', { ttlMs: 10_000 })
    await db.tables.delete('t')
    setClocks(stage, after)
    await world.sleep(7000)
    expect([await snapshotsOf(stage), await deletedOf(stage)]).toEqual([['s'], ['t']])
    await world.sleep(5000)
    expect([await snapshotsOf(stage), await deletedOf(stage)]).toEqual([[], []])
  }, ONE_SERVER),
)

test.each([
  ['master', 2],
  ['tserver', 30],
])('a %s that starts with its clock %i days ahead expires nothing', (role, days) =>
  scenario(async (stage) => {
    const { db, world, cluster } = stage
    await stage.createTable()
    await stage.add(1)
    await db.snapshots.create('t', 's', { ttlMs: DAY_MS })
    await db.tables.delete('t')
    // The tablet server's part is the time that it stores.
    const stored = calendarEntry(world.clock.now() + days * DAY_MS)
    if (role === 'tserver') await portsOf(cluster.process('tserver1')).coordinator.commit({ puts: [stored] })
    cluster.downtimeMs = () => undefined
    stage.crash('master1')
    await world.sleep(100)
    cluster.start('master1')
    if (role === 'master') cluster.process('master1').skewMs = days * DAY_MS
    await world.sleep(8000)
    expect([await snapshotsOf(stage), await deletedOf(stage)]).toEqual([['s'], ['t']])
    await db.tables.undelete('t')
    expect(await stage.read()).toEqual(['r=1'])
  }, ONE_SERVER),
)

test('a schedule takes snapshots, keeps the newest, and leaves those of users alone', () =>
  scenario(async (stage) => {
    const { db, world } = stage
    await stage.createTable()
    await db.snapshots.create('t', 'mine')
    await db.settings.set({ 'table.snapshot.interval': '3s', 'table.snapshot.keep': '2' })
    for (let round = 0; round < 4; round++) {
      await world.sleep(1500)
      await stage.add(1)
      await world.sleep(1800)
    }
    await db.settings.remove(['table.snapshot.interval'])
    const [mine, ...taken] = await snapshotsOf(stage)
    expect([mine, ...taken]).toEqual(['mine', ...Array(2).fill(expect.stringMatching(/^t@\d{4}-.*:\d\dZ$/))])
    const [older, newer] = await Promise.all(taken.map((snapshot) => db.get('t', 'r', 'f', 'q', { snapshot })))
    expect(Number(`${newer?.value}`) - Number(`${older?.value}`)).toBe(1)
    await failsWith(db.snapshots.create('t', 't@mine'), 'INVALID_ARGUMENT', 'not a snapshot name')
  }, ONE_SERVER))

test('a scheduled snapshot that waits for a flush does not keep its table from being deleted', () =>
  scenario(async (stage) => {
    const { db, world } = stage
    await stage.createTable()
    await stage.add(1)
    const mend = afflict(world, { name: 'flushTablets' }, { lose: 'request' })
    await db.settings.set({ 'table.snapshot.interval': '1h' }, { table: 't' })
    await world.sleep(2000)
    expect(await db.fate.list()).toMatchObject([{ operation: 'createSnapshot' }])
    await db.tables.delete('t')
    mend()
    expect([await snapshotsOf(stage), await deletedOf(stage)]).toEqual([[], ['t']])
  }, ONE_SERVER))

test('when a volume is full, deleted tables go from the oldest on until there is room', () =>
  scenario(async (stage) => {
    const { db, world } = stage
    for (const table of ['oldest', 'newest']) {
      await db.tables.create(table)
      await db.write(table, put('a'))
      await db.tables.flush(table)
      await db.tables.delete(table)
    }
    const [oldest] = await db.tables.listDeleted()
    await stage.createTable()
    await stage.add(1)
    world.fullTables.add(world.ledger.tableId('t')!)
    await failsWith(db.tables.flush('t'), 'STORAGE_FULL')
    await stage.until('the oldest is collected', () => filesOf(stage, oldest.id).length === 0)
    world.fullTables.clear()
    await world.sleep(6000)
    expect(await deletedOf(stage)).toEqual(['newest'])
  }, ONE_SERVER))

async function fillVolume(stage: Stage): Promise<void> {
  const { db, world } = stage
  for (const table of ['a', 'b', 'c']) {
    await db.tables.create(table)
    await db.write(table, put('a'))
    await db.tables.flush(table)
    await db.tables.delete(table)
  }
  await stage.createTable()
  await stage.add(1)
  world.fullTables.add(world.ledger.tableId('t')!)
  await failsWith(db.tables.flush('t'), 'STORAGE_FULL')
}

test('a volume that is full for a moment costs no deleted table', () =>
  scenario(async (stage) => {
    await fillVolume(stage)
    await stage.world.sleep(5000)
    stage.world.fullTables.clear()
    await stage.world.sleep(15_000)
    expect(await deletedOf(stage)).toEqual(['a', 'b', 'c'])
  }, ONE_SERVER))

test('no further table is purged for room until the files of the last have been removed', () =>
  scenario(async (stage) => {
    const { world } = stage
    await fillVolume(stage)
    const mend = afflict(world, { from: 'master', name: 'volume.remove' }, { fail: true, lose: 'request' })
    await world.sleep(25_000)
    expect(await deletedOf(stage)).toEqual(['b', 'c'])
    mend()
    await world.sleep(35_000)
    expect(await deletedOf(stage)).toEqual([])
    world.fullTables.clear()
  }, ONE_SERVER))

test('beyond the maximum, deleted tables go from the creator who has the most', () =>
  scenario(
    async (stage) => {
      const { db, world } = stage
      await db.users.create('ann', 'password')
      await db.users.grant('ann', { system: 'CREATE_TABLE' })
      const ann = await db.login('ann', 'password')
      for (const table of ['roots', 'a', 'b', 'c', 'd']) {
        const { tables } = table === 'roots' ? db : ann
        await tables.create(table)
        await tables.delete(table)
      }
      await world.sleep(2000)
      expect(await deletedOf(stage)).toEqual(['roots', 'c', 'd'])
    },
    { ...ONE_SERVER, site: { 'master.deleted.tables.max': '3' } },
  ))

test('the deleted tables and the snapshots of an account are each held to its quotas', () =>
  scenario(
    async (stage) => {
      const { db, world } = stage
      await db.namespaces.create('n', { properties: { 'quota.tables.max': '2' } })
      await db.users.create('ann', 'password')
      await db.users.grant('ann', { namespace: 'n', permission: 'CREATE_TABLE' })
      const ann = await db.login('ann', 'password')
      for (const table of ['a', 'b', 'c', 'n.a', 'n.b', 'n.c']) {
        await db.tables.create(table)
        await db.tables.delete(table)
        await world.sleep(1000)
      }
      expect(await deletedOf(stage)).toEqual(['c', 'n.b', 'n.c'])
      for (const table of ['n.d', 'n.e']) await ann.tables.create(table)
      await failsWith(db.tables.undelete('n.c'), 'QUOTA_EXCEEDED')
      for (const name of ['s1', 's2']) await ann.snapshots.create('n.d', name)
      await failsWith(ann.snapshots.create('n.d', 's3'), 'QUOTA_EXCEEDED', 'Delete a snapshot')
      await failsWith(ann.snapshots.restore('s1', 'n.f'), 'QUOTA_EXCEEDED')
      await db.snapshots.create('n.d', 'by-root')
    },
    { ...ONE_SERVER, site: { 'master.deleted.tables.max': '3' } },
  ))

test('a snapshot and a deleted table follow a renaming, and keep the iterators of a namespace that has gone', () =>
  scenario(async (stage) => {
    const { db } = stage
    await db.namespaces.create('n')
    await db.iterators.attach(SUM, { namespace: 'n' })
    await db.tables.create('n.t')
    for (const value of ['1', '2']) {
      await db.write('n.t', put('a', value))
      await db.tables.flush('n.t')
    }
    await db.snapshots.create('n.t', 's')
    await db.tables.rename('n.t', 'n.u')
    await db.tables.delete('n.u')
    await db.namespaces.rename('n', 'm')
    expect(await deletedOf(stage)).toEqual(['m.u'])
    for (const table of ['n.t', 'm.u']) expect(await read(db, table, { snapshot: 's' })).toEqual(['a=3'])
    await db.namespaces.delete('m')
    expect(await deletedOf(stage)).toEqual(['m.u'])
    await failsWith(db.tables.undelete('m.u'), 'NAMESPACE_NOT_FOUND')
    await db.tables.undelete('m.u', { newName: 'back' })
    await db.snapshots.restore('s', 'restored')
    for (const table of ['back', 'restored']) expect(await read(db, table)).toEqual(['a=3'])
  }, ONE_SERVER))
