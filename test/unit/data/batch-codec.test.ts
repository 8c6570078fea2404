import fc from 'fast-check'
import { expect, test } from 'vitest'
import { BatchBuilder } from '../../../src/data/batch-builder.js'
import { decodeBatch, encodeBatch } from '../../../src/data/batch-codec.js'
import { Flag, Slot } from '../../../src/data/cell-batch.js'
import { arbCell, arbCellOf, cell, failure, pack, unpack } from './model.js'

const arbLongCell = arbCellOf({ value: fc.constantFrom(127, 128, 16_383, 16_384).map((length) => 'v'.repeat(length)) })
const malformed = failure('INVALID_ARGUMENT', 'Malformed cell batch')

test('any selection of cells decodes to itself', () => {
  fc.assert(
    fc.property(fc.array(fc.oneof(arbCell, arbLongCell), { minLength: 1 }), fc.array(fc.nat()), (cells, picks) => {
      for (const batch of [pack(cells), pack(cells).select(picks.map((pick) => pick % cells.length))]) {
        expect(unpack(decodeBatch(encodeBatch(batch)))).toEqual(unpack(batch))
      }
    }),
  )
})

test('the bytes of cells that were filtered out are not sent', () => {
  const batch = pack([cell('a'), cell('b', { value: 'secret' }), cell('c')])
  expect(encodeBatch(batch.select([0, 2]))).toEqual(encodeBatch(pack([cell('a'), cell('c')])))
})

test('the layout is fixed, and carries the flags of the write path', () => {
  const builder = new BatchBuilder()
  builder.add('r', 'f', '', '', 'vv', 0, 5, Flag.StartsMutation)
  builder.add('r', '', 'q', '', '', 0, 5, Flag.Deleted | Flag.NeedsTime)
  const encoded = encodeBatch(builder.build())
  const expected = '00000002 00000006 726676767271 82 0101000002 0000000000000005 05 0100010000'
  expect(encoded.toString('hex')).toBe(expected.replaceAll(' ', ''))
  expect(decodeBatch(encoded).index).toEqual(builder.build().index.map((n, at) => (at % 9 <= Slot.End ? n + 8 : n)))
})

test('a batch that is cut short or has bytes added is refused', () => {
  const encoded = encodeBatch(pack([cell('a', { value: 'v'.repeat(200) }), cell('b', { timestamp: 2n })]))
  for (let end = 0; end < encoded.length; end++) expect(() => decodeBatch(encoded.subarray(0, end))).toThrow(malformed)
  expect(() => decodeBatch(Buffer.concat([encoded, Buffer.alloc(1)]))).toThrow(malformed)
})

test('damaged input is refused, or gives cells that lie within it', () => {
  const arbDamage = fc.array(fc.tuple(fc.nat(), fc.nat(255)), { minLength: 1, maxLength: 4 })
  const outcomes = new Set()
  fc.assert(
    fc.property(fc.array(arbCell, { maxLength: 4 }), arbDamage, (cells, damage) => {
      const encoded = encodeBatch(pack(cells))
      for (const [at, byte] of damage) encoded[at % encoded.length] = byte
      let offsets: number[]
      try {
        offsets = [8, ...decodeBatch(encoded).index.filter((_, at) => at % Slot.Count <= Slot.End), encoded.length]
      } catch (error) {
        expect(error).toEqual(malformed)
        outcomes.add('refused')
        return
      }
      expect(offsets).toEqual(offsets.toSorted((a, b) => a - b))
      outcomes.add('read')
    }),
    { numRuns: 3000 },
  )
  expect(outcomes.size).toBe(2)
})
