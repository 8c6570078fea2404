// Readers who take their time, and what their scans keep alive meanwhile.
import { expect, test } from 'vitest'
import { type Cell, Mutation } from '../../../src/index.js'
import { failsWith, openScans, rowName } from '../../api/support.js'
import { serversOf } from '../checks/limits.js'
import { ONE_SERVER, type Stage, scenario } from './stage.js'

const ROWS = 60
const properties = {
  'table.file.compress.type': 'none',
  'table.file.compress.blocksize': '1K',
  'table.scan.max.memory': '1K',
}
const value = (bytes: number, fill: number) => Buffer.alloc(bytes, fill)

async function rest(reader: AsyncIterator<Cell>, each = async () => {}): Promise<Cell[]> {
  const cells: Cell[] = []
  for (let next = await reader.next(); !next.done; next = await reader.next()) {
    cells.push(next.value)
    await each()
  }
  return cells
}

async function writeWideRow(stage: Stage, fill: number, bytes = 1000): Promise<void> {
  const wide = new Mutation('wide')
  for (let column = 0; column < ROWS; column++) wide.put('v', rowName(column), value(bytes, fill))
  await stage.write([wide])
}

test('paused scans pin no more than their share of flushed cells, and each then reads on with whole rows', () =>
  scenario(
    async (stage) => {
      await stage.createTable({ properties })
      const readers: Array<AsyncIterator<Cell>> = []
      for (let round = 0; round < 6; round++) {
        const row = (at: number) =>
          new Mutation(rowName(at)).put('v', 'a', value(20_000, round)).put('v', 'b', value(20_000, round))
        await stage.write(Array.from({ length: ROWS }, (_, at) => row(at)))
        readers.push(stage.db.scan('t')[Symbol.asyncIterator]())
        await readers.at(-1)!.next()
        await stage.db.tables.flush('t')
        const { pinnedBytes } = serversOf(stage.cluster)[0]!.sessions
        expect(pinnedBytes).toBeGreaterThan(ROWS * 40_000)
        expect(pinnedBytes).toBeLessThanOrEqual(8 * 2 ** 20)
      }
      expect((await openScans(stage.db, 't')).length).toBeLessThan(4)
      for (const reader of readers) {
        const cells = (await rest(reader)).slice(1)
        expect(cells.map(({ row }) => String(row))).toEqual(cells.map((_, at) => rowName(1 + (at >> 1))))
        expect(cells).toHaveLength(2 * ROWS - 2)
        expect(cells.every((cell, at) => cell.value[0] === cells[at ^ 1]!.value[0])).toBe(true)
      }
      expect(serversOf(stage.cluster)[0]!.sessions.pinnedBytes).toBe(0)
    },
    { ...ONE_SERVER, site: { 'tserver.memory.maps.max': '16M', 'table.compaction.major.ratio': '100' } },
  ))

test('paused scans of files are dropped once what they have read ahead is too much', () =>
  scenario(
    async (stage) => {
      await stage.createTable({ properties })
      await stage.write(Array.from({ length: 400 }, (_, at) => new Mutation(rowName(at)).put('v', 'q', value(1000, 0))))
      await stage.db.tables.flush('t')
      const readers = Array.from({ length: 20 }, () => stage.db.scan('t')[Symbol.asyncIterator]())
      for (const reader of readers) await reader.next()
      await stage.world.sleep(3000)
      expect((await openScans(stage.db, 't')).length).toBeLessThan(10)
      for (const reader of readers) expect(await rest(reader)).toHaveLength(399)
    },
    { ...ONE_SERVER, site: { 'tserver.memory.maps.max': '32K' } },
  ))

test('a steady reader of a wide row outlasts the idle limit, a rewrite of the row, a split and the collector', () =>
  scenario(
    async (stage) => {
      const { db, world } = stage
      await stage.createTable({ properties })
      await writeWideRow(stage, 1, 10_000)
      await db.tables.flush('t')
      const reader = db.scan('t', { rowBufferBytes: 300_000 })[Symbol.asyncIterator]()
      await reader.next()
      await writeWideRow(stage, 2)
      await db.tables.addSplits('t', ['m'])
      await db.tables.compact('t')
      const cells = await rest(reader, () => world.sleep(400))
      expect(cells.map((cell) => cell.value[0])).toEqual(Array(ROWS - 1).fill(1))
    },
    { site: { 'tserver.session.idle.max': '1s', 'instance.lease': '5s' } },
  ))

test('a wide row whose server is lost ends in ISOLATION_LOST, and one whose reader is gone is freed in the end', () =>
  scenario(
    async (stage) => {
      const { db, world } = stage
      await stage.createTable({ properties })
      await writeWideRow(stage, 1)
      await db.tables.flush('t')
      await db.scan('t', { rowBufferBytes: 2000 })[Symbol.asyncIterator]().next()
      await world.sleep(20_000)
      expect(await openScans(db, 't')).toEqual([])

      const reader = db.scan('t', { rowBufferBytes: 2000 })[Symbol.asyncIterator]()
      await reader.next()
      stage.crash()
      await failsWith(rest(reader), 'ISOLATION_LOST')
    },
    { ...ONE_SERVER, site: { 'tserver.session.idle.max': '200ms' } },
  ))
