import { randomBytes } from 'node:crypto'
import { expect, test } from 'vitest'
import {
  type DatabaseFactory,
  eventually,
  failsWith,
  filesOf,
  numberedRows,
  put,
  read,
  SUM,
  withTable,
  write,
} from './support.js'

const MIB = 2 ** 20

export function sizesSuite(create: DatabaseFactory) {
  test('values around 1 MiB and of 30 MB are stored, and one over the limit is refused alone', async () => {
    const db = await withTable(create, { properties: { 'table.file.compress.type': 'none' } })
    const values = [MIB - 1, MIB + 1, 30_000_000].map((size) => randomBytes(size))
    const writer = db.writer('t')
    await failsWith(writer.add(put('huge', Buffer.alloc(66 * MIB))), 'TOO_LARGE')
    for (const [row, value] of values.entries()) await writer.add(put(String(row), value))
    await writer.close()
    const matches = async () => (await db.scan('t').toArray()).map(({ value }, row) => value.equals(values[row]!))
    expect(await matches()).toEqual([true, true, true])
    await db.tables.flush('t')
    expect(await matches()).toEqual([true, true, true])
  })

  test('a table far larger than the memory limit goes to files as it is written, and splits', async () => {
    const properties = { 'table.split.threshold': '4M', 'table.file.compress.type': 'none' }
    const settings = { 'tserver.memory.maps.max': '512K', 'tserver.compaction.major.delay': '50ms' }
    const db = await withTable(create, { properties }, settings)
    const value = (row: number) => String(row).padEnd(1000)
    await write(db, 't', numberedRows(16_000, value))
    expect(await filesOf(db, 't')).not.toEqual([])
    await eventually(async () => (await db.tables.splits('t')).length).toBeGreaterThan(2)
    const cells = await db.scan('t').toArray()
    expect(cells.length).toBe(16_000)
    expect(cells.findIndex((cell, row) => String(cell.value) !== value(row))).toBe(-1)
  })

  test('at table.file.max, a flush merges memory with a file', async () => {
    const db = await withTable(create, { iterators: [SUM], properties: { 'table.file.max': '1' } })
    for (let round = 1; round <= 4; round++) {
      await write(db, 't', [put('a', '1')])
      await db.tables.flush('t')
      expect(await filesOf(db, 't')).toEqual([expect.stringMatching(round === 1 ? /\/F[^/]+$/ : /\/M[^/]+$/)])
      expect(await read(db, 't')).toEqual([`a=${round}`])
    }
  })
}
