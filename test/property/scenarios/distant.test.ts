// A volume whose every read takes a round trip, with and without the disk cache.
import { expect, test, vi } from 'vitest'
import { ConditionalMutation, Range } from '../../../src/index.js'
import { ones, putFile } from '../../support/rfiles.js'
import { afflict, matches } from '../world/script.js'
import { manyRows, ONE_SERVER, type Stage, scenario } from './stage.js'

const TRIP_MS = 200
const CACHED = { ...ONE_SERVER, shrunk: ['disk cache'], site: { 'tserver.cache.data.size': '0' } }
/** Many data blocks, under many index blocks. */
const SMALL_BLOCKS = { 'table.file.compress.blocksize': '100', 'table.file.compress.blocksize.index': '500' }

async function fill(stage: Stage, rows: number): Promise<string[]> {
  const { mutations, lines } = manyRows(rows)
  await stage.createTable({ properties: SMALL_BLOCKS })
  await stage.write(mutations)
  await stage.db.tables.flush('t')
  return lines
}

/** Counts the reads of the table's files from now on. */
function countReads({ world }: Stage): { count: number } {
  const reads = { count: 0 }
  const directory = `/tables/${world.ledger.tableId('t')}/`
  world.rules.add((call) => {
    if (matches(call, { name: 'volume.read' }) && call.about.includes(directory)) reads.count++
    return undefined
  })
  return reads
}

async function restart(stage: Stage): Promise<void> {
  stage.crash()
  await stage.world.sleep(2000)
  await stage.settle()
}

const rows = Array.from({ length: 60 }, (_, at) => `r${String(at * 31).padStart(4, '0')}`)
const COLD_READS: Record<string, (stage: Stage) => Promise<unknown[]>> = {
  async conditions({ db }) {
    const mutations = rows.map((row) => new ConditionalMutation(row).ifEquals('f', 'q', '1').put('g', '', ''))
    return (await db.conditionalWriter('t').writeAll(mutations)).filter(({ status }) => status === 'accepted')
  },
  increments: async ({ db }) =>
    (await Promise.all(rows.map((row) => db.increment('t', row, 'f', 'q', 1)))).filter((sum) => sum === 2),
  prefixes: ({ db }) => db.scan('t', { range: rows.map((row) => Range.prefix(row)) }).toArray(),
  'exact rows': ({ db }) => db.scan('t', { range: rows.map((row) => Range.exact(row)) }).toArray(),
}

test.each(Object.keys(COLD_READS))('60 cold %s share their round trips', (kind) =>
  scenario(
    async (stage) => {
      const { world } = stage
      await fill(stage, 2000)
      vi.spyOn(world.volume, 'readNow').mockReturnValue(false)
      afflict(world, { name: 'volume.read' }, { delayMs: TRIP_MS })
      const startedAt = world.clock.monotonic()
      expect(await COLD_READS[kind]!(stage)).toHaveLength(60)
      // Nothing is loaded yet: the file's end, a filter, two levels of the index, and then the data.
      expect((world.clock.monotonic() - startedAt) / TRIP_MS).toBeLessThan(7)
    },
    { ...ONE_SERVER, tickMs: 1 },
  ),
)

test('a server reads what it has flushed or compacted without the volume, also after a crash', () =>
  scenario(async (stage) => {
    const lines = await fill(stage, 200)
    const reads = countReads(stage)
    expect(await stage.read()).toEqual(lines)
    await stage.db.tables.compact('t')
    await restart(stage)
    expect(await stage.read()).toEqual(lines)
    expect(reads.count).toBe(0)
  }, CACHED))

test('a tablet that comes to a server with an empty cache loads its indexes, so that a get costs one read', () =>
  scenario(async (stage) => {
    await fill(stage, 2000)
    stage.world.disks.clear()
    await restart(stage)
    await stage.world.sleep(1000)
    const reads = countReads(stage)
    expect(await stage.db.get('t', 'r0700')).toHaveLength(1)
    expect(reads.count).toBe(1)
  }, CACHED))

test('the files that a compaction replaced, and those of a purged table, leave the cache', () =>
  scenario(async (stage) => {
    const { world, db } = stage
    await stage.settle()
    const disk = world.disks.get('tserver1')!
    const before = new Set(disk.keys())
    const added = () => [...disk.keys()].filter((name) => !before.has(name))
    await fill(stage, 200)
    const flushed = added()
    expect(flushed).not.toEqual([])
    await db.tables.compact('t')
    await stage.until('the flushed file has left', () => !flushed.some((name) => disk.has(name)))
    expect(added()).not.toEqual([])
    await db.tables.delete('t', { purge: true })
    await stage.until('the compacted file has left', () => added().length === 0)
  }, CACHED))

test('a file that was cached while it was damaged is read anew once it has been restored', () =>
  scenario(async (stage) => {
    const { world } = stage
    const lines = await fill(stage, 200)
    const read = world.volume.read.bind(world.volume)
    const damage = vi.spyOn(world.volume, 'read').mockImplementation(async (path, offset, length) => {
      const bytes = await read(path, offset, length)
      return offset === 0 && path.includes(`/tables/${world.ledger.tableId('t')}/`) ? bytes.fill(0, 100, 110) : bytes
    })
    world.disks.clear()
    await restart(stage)
    await expect(stage.read()).rejects.toMatchObject({ code: 'CORRUPT' })
    damage.mockRestore()
    expect(await stage.read()).toEqual(lines)
  }, CACHED))

test.each([
  ['the tablet servers', ['tserver1', 'tserver2']],
  ['the master, if no server answers', ['master1']],
])('imported files are verified by %s', (_, expected) =>
  scenario(async (stage) => {
    const { world } = stage
    await stage.createTable()
    for (const row of 'abcd') await putFile(world.volume, `in/${row}.rf`, ones(row))
    if (expected.length === 1) afflict(world, { name: 'verifyImport' }, { lose: 'request' })
    const readers = new Set<string>()
    world.rules.add((call) => {
      if (matches(call, { name: 'volume.read' }) && /\/I\w+\.rf$/.test(call.about)) readers.add(call.from.name)
      return undefined
    })
    await stage.db.settings.set({ 'table.compaction.major.ratio': '100' }, { table: 't' })
    await stage.db.tables.importDirectory('t', 'in')
    expect([...readers].sort()).toEqual(expected)
    expect(await stage.read()).toEqual(['a=1', 'b=1', 'c=1', 'd=1'])
  }),
)
