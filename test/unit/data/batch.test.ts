import fc from 'fast-check'
import { expect, test } from 'vitest'
import { BatchBuilder, concatBatches, packKey } from '../../../src/data/batch-builder.js'
import { bisect, clipBatch, gallop } from '../../../src/data/batch-search.js'
import { cellsOf } from '../../../src/data/cell.js'
import { Slot } from '../../../src/data/cell-batch.js'
import { arbCell, arbCellOf, arbRange, bytes, cell, compare, pack, toKey, unpack, within } from './model.js'

const arbLongCell = arbCellOf({ value: fc.nat(400).map((length) => '0123456'.repeat(60).slice(0, length)) })
const arbCells = fc.array(fc.oneof(arbCell, arbLongCell), { minLength: 1, maxLength: 30 })

test('slices, selections and concatenations hold the cells that were packed', () => {
  fc.assert(
    fc.property(arbCells, fc.nat(), fc.array(fc.nat()), (cells, cut, picks) => {
      const batch = pack(cells)
      const at = cut % cells.length
      const listed = picks.map((pick) => pick % cells.length)
      const joined = concatBatches([batch.slice(at), batch.select(listed), batch.slice(0, at)])
      expect(unpack(joined)).toEqual([...cells.slice(at), ...listed.map((each) => cells[each]), ...cells.slice(0, at)])
      expect(joined.payloadBytes()).toBe(joined.bytes.length)
      expect(batch.key(at)).toEqual(toKey(cells[at]))
      expect(unpack(packKey(batch.key(at)))).toEqual([{ ...cells[at], value: '' }])
    }),
  )
})

test('a built batch stays as it was while the builder grows, truncates and replaces values', () => {
  fc.assert(
    fc.property(arbCells, arbCells, (first, second) => {
      const builder = new BatchBuilder(0, 0)
      builder.addBatch(pack(first))
      const early = builder.build()
      builder.addBatch(pack(second))
      builder.truncate(first.length)
      for (let at = 0; at < second.length; at++) builder.addWithValue(pack(second), at, 'new')
      expect(unpack(early)).toEqual(first)
      expect(unpack(builder.build())).toEqual([...first, ...second.map((each) => ({ ...each, value: 'new' }))])
    }),
  )
})

test('text is stored as UTF-8', () => {
  const arbText = fc.oneof(fc.string({ maxLength: 40 }), fc.string({ unit: 'binary' }), fc.constant('a\ud800b'))
  fc.assert(
    fc.property(arbText, arbText, fc.nat(50), (row, value, bytesHint) => {
      const builder = new BatchBuilder(bytesHint)
      builder.add(row, '', '', '', value, 0, 0, 0)
      expect(builder.build().field(0, Slot.Row)).toEqual(Buffer.from(row))
      expect(builder.build().field(0, Slot.Value)).toEqual(Buffer.from(value))
    }),
    { numRuns: 500 },
  )
})

test('a cell shows its fields', () => {
  const [first] = cellsOf(pack([cell('r', { family: 'f', qualifier: 'q', visibility: 'a&b', value: '\x01' })]))
  expect(String(first)).toBe('r f:q [a&b]\t\\x01')
  expect([first.value, first.timestamp, first.deleted]).toEqual([bytes('\x01'), 1n, false])
})

test('both searches find every position', () => {
  for (let end = 2; end < 20; end++) {
    for (let answer = 2; answer <= end; answer++) {
      for (const search of [bisect, gallop]) expect(search(2, end, (at) => at >= answer)).toBe(answer)
    }
  }
})

test('clipping keeps exactly the cells in the range', () => {
  fc.assert(
    fc.property(fc.array(arbCell, { maxLength: 60, size: 'max' }), arbRange, (cells, range) => {
      const sorted = cells.toSorted(compare)
      expect(unpack(clipBatch(pack(sorted), range))).toEqual(within(sorted, range))
    }),
    { numRuns: 300 },
  )
})
