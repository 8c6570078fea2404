// A tablet that cannot flush or whose row is damaged, beside tables that have nothing wrong with them.
import { expect, test } from 'vitest'
import { Mutation } from '../../../src/index.js'
import { failsWith, put, read, write } from '../../api/support.js'
import { logBytes } from '../checks/limits.js'
import { writeMetadata } from '../operations/spoil.js'
import { afflict, holdBack } from '../world/script.js'
import { ONE_SERVER, type Stage, scenario } from './stage.js'

const bulk = (row: string, bytes: number) => [new Mutation(row).put('v', 'q', Buffer.alloc(bytes))]

/** The table's directory takes no more files, until the returned function is called. */
function fillDirectory({ world }: Stage, table: string): () => void {
  const id = world.ledger.tableId(table)!
  world.fullTables.add(id)
  return () => void world.fullTables.delete(id)
}

test('a stalled tablet refuses writes with the cause, serves reads, and takes the first write after the mending', () =>
  scenario(async (stage) => {
    await stage.createTable()
    await stage.add(1)
    const mend = fillDirectory(stage, 't')
    await failsWith(stage.db.tables.flush('t'), 'STORAGE_FULL')
    await stage.world.sleep(5000)
    await failsWith(stage.add(2), 'STORAGE_FULL', 'cannot flush')
    expect(await stage.read()).toEqual(['r=1'])
    mend()
    await stage.add(4)
    expect(await stage.read()).toEqual(['r=5'])
  }, ONE_SERVER))

test('stalled tablets that fill the memory leave another table room to write', () =>
  scenario(
    async (stage) => {
      const splits = [...'bcdefghijklmnop']
      await stage.createTable({ splits })
      await stage.db.tables.create('other')
      fillDirectory(stage, 't')
      const outcomes: unknown[] = []
      for (const row of splits) outcomes.push(await stage.write(bulk(row, 20_000)).catch(({ code }) => code))
      expect(outcomes.at(-1)).toBe('STORAGE_FULL')
      for (let round = 0; round < 30; round++) await write(stage.db, 'other', bulk(`r${round}`, 10_000))
      expect(await read(stage.db, 'other')).toHaveLength(30)
    },
    { ...ONE_SERVER, site: { 'tserver.memory.maps.max': '128K' } },
  ))

test('a stalled tablet does not keep the log growing, and the move to a new log loses no write', () =>
  scenario(
    async (stage) => {
      const { db, world } = stage
      await stage.createTable()
      await db.tables.create('other', { properties: { 'table.file.compress.type': 'none' } })
      await db.tables.create('unlogged', { properties: { 'table.walog.enabled': 'false' } })
      await stage.add(1)
      await write(db, 'unlogged', [put('r')])
      const mend = fillDirectory(stage, 't')
      for (let round = 0; round < 100; round++) {
        await write(db, 'other', bulk('r', 5000))
        await world.sleep(200)
      }
      let total = 0
      for (const log of await world.journal.list()) total += await logBytes(world, log)
      expect(total).toBeLessThan(200_000)
      mend()
      expect([await stage.read(), await read(db, 'unlogged')]).toEqual([['r=1'], ['r=v']])
    },
    { ...ONE_SERVER, site: { 'tserver.walog.max.size': '20K' } },
  ))

test('a search for a split point that never ends delays neither the trimming of the log nor another split', () =>
  scenario(async (stage) => {
    const { db, world } = stage
    const properties = { 'table.file.compress.type': 'none', 'table.file.compress.blocksize': '1K' }
    const rows = [...'abcd'].flatMap((row) => bulk(row, 2000))
    await stage.createTable({ properties })
    await db.tables.create('other', { properties: { ...properties, 'table.split.threshold': '5K' } })
    await stage.write(rows)
    await db.tables.flush('t')
    const search = holdBack(world, { name: 'volume.read', about: stage.tablet().files[0]!.path })
    const mend = afflict(world, { name: 'volume.read', about: stage.tablet().files[0]!.path }, { lose: 'reply' })
    await db.settings.set({ 'table.split.threshold': '5K' }, { table: 't' })
    await search.sprung
    await write(db, 'other', rows)
    await db.tables.flush('other')
    await stage.until('the other has split', () => world.ledger.tabletsOf(world.ledger.tableId('other')!).length > 1)
    mend()
    await search.release()
  }, ONE_SERVER))

test.each([
  ['a bad value', 'srv', 'time', 'noon'],
  ['a later format', 'srv', 'format', '99'],
  ['no start', '~tab', '~pr', undefined],
])(
  'a metadata row with %s stops no other assignment or collection, and keeps what it needs',
  (_, family, qualifier, value) =>
    scenario(
      async (stage) => {
        const { db, world } = stage
        const { ledger } = world
        world.harms.add('damaged row')
        await stage.createTable()
        await stage.write([put('a', '1'), put('z', '1')])
        await db.tables.clone('t', 'copy')
        await db.tables.addSplits('copy', ['m'])
        await write(db, 'copy', [put('z', '2')])
        await db.tables.compact('copy', { through: 'a' })
        const row = `${ledger.tableId('copy')}<`
        const original = (await db.get('accumulo.metadata', row, family, qualifier))!.value
        const damage = new Mutation(row)
        await writeMetadata(
          stage.cluster,
          db,
          value ? damage.put(family, qualifier, value) : damage.delete(family, qualifier),
        )
        await stage.add(1, 'a')
        await db.tables.flush('t')
        const garbage = stage.tablet().files.at(-1)!.path
        await db.tables.compact('t')

        stage.crash()
        expect(await stage.read()).toEqual(['a=2', 'z=1'])
        expect(String((await db.get('copy', 'a', 'f', 'q'))?.value)).toBe('1')
        await stage.until('the garbage is collected', () => !ledger.files.has(garbage))
        await world.sleep(3000)

        await writeMetadata(stage.cluster, db, new Mutation(row).put(family, qualifier, original))
        expect(await read(db, 'copy')).toEqual(['a=1', 'z=3'])
      },
      { tabletServers: 1 },
    ),
)

test('a file that cannot be removed keeps no other from being collected', () =>
  scenario(
    async (stage) => {
      const { db, world } = stage
      await stage.createTable({ properties: { 'table.compaction.major.ratio': '100', 'table.file.max': '100' } })
      for (let round = 0; round < 40; round++) await stage.add(1).then(() => db.tables.flush('t'))
      const [stuck, ...others] = stage
        .tablet()
        .files.map(({ path }) => path)
        .sort()
      afflict(world, { name: 'volume.remove', about: stuck! }, { fail: true, lose: 'request' })
      await db.tables.compact('t')
      await stage.until('the others have gone', () => others.every((path) => !world.ledger.files.has(path)))
      expect(world.ledger.files.has(stuck!)).toBe(true)
    },
    { tabletServers: 1 },
  ))
