import { expect, test } from 'vitest'
import { BatchBuilder } from '../../../src/data/batch-builder.js'
import { cellsOf } from '../../../src/data/cell.js'
import { metadataRangeFrom, metadataRow } from '../../../src/metadata/extent.js'
import { emptyTablet, type TabletRecord } from '../../../src/metadata/tablet-record.js'
import { addRowChange, decodeTablet, metadataRows } from '../../../src/metadata/tablet-row.js'

const file = (order: number, span = {}) => ({ path: 's3://b/a:b.rf', sizeBytes: 9, bytes: 4, cells: 2, order, span })
const FULL: TabletRecord = {
  extent: { tableId: '1', after: Buffer.alloc(0), through: Buffer.from(';<\xff\0', 'latin1') },
  revision: 'r1',
  time: { type: 'millis', last: 2 ** 45 },
  files: [file(2), file(10, { after: Buffer.of(255) })],
  logs: ['z', 'a'].map((log) => ({ log, assignment: 'x', position: 5 })),
  writers: { horizon: 3, rounds: [{ writer: 'w', sequence: 1, epoch: 4, ageMs: 5, rejections: [] }] },
  location: { server: 's_1', assignment: 'x', hosted: true, commits: 2 },
  lastServer: 's',
  operation: 'op',
  compacted: 6,
}

function change(previous: TabletRecord | undefined, next: TabletRecord | undefined) {
  const builder = new BatchBuilder()
  addRowChange(builder, previous, next)
  return builder.build()
}

test.each([FULL, emptyTablet({ tableId: '!0' }, 'logical')])('a record survives its row: %#', (record) => {
  expect(metadataRows([change(undefined, record)]).map(decodeTablet)).toEqual([record])
})

test('a change touches only the columns that differ', () => {
  const cells = cellsOf(change(FULL, { ...FULL, revision: 'r2', operation: undefined }))
  expect(cells.map((cell) => `${cell.qualifier} ${cell.deleted}`)).toEqual(['op true', 'rev false'])
})

test.each([
  ['srv:format', '3', 'UNSUPPORTED_FORMAT'],
  ['srv:time', 'X1', 'CORRUPT'],
  ['future:other', 'y,0', 'CORRUPT'],
  ['file:x', '{', 'CORRUPT'],
])('a row with %s = %s is refused as %s', (column, value, code) => {
  const [row] = metadataRows([change(undefined, FULL)])
  row!.columns.set(column, Buffer.from(value))
  expect(() => decodeTablet(row!)).toThrow(expect.objectContaining({ code }))
})

test("a table's rows leave out those of a table whose id starts alike", () => {
  const { start, end } = metadataRangeFrom('w', Buffer.alloc(0))
  const inside = (id: string) =>
    metadataRow(id, undefined).compare(start!.row) >= 0 && metadataRow(id, undefined).compare(end!.row) <= 0
  expect(['w', 'w1', 'wz'].map(inside)).toEqual([true, false, false])
})
