import fc from 'fast-check'
import { expect, test } from 'vitest'
import { BatchBuilder } from '../../../src/data/batch-builder.js'
import { Range } from '../../../src/data/range.js'
import { reviveBuffers } from '../../../src/runtime/threads/messages.js'
import { outlineOf, SlicedRunIterator, sliceOf } from '../../../src/runtime/threads/run-slices.js'
import { arbCell, arbRange, compare, pack } from '../data/model.js'
import { expectRanges, readBatches } from '../iterators/harness.js'

function across(run, sliceCells?: number) {
  const fetched = []
  const send = (message) => reviveBuffers(structuredClone(message))
  const iterator = new SlicedRunIterator(send(outlineOf(run, sliceCells)), async (start, end) => {
    fetched.push(send(sliceOf(run, start, end)))
    return fetched.at(-1)
  })
  return { iterator, fetched }
}

test('a run that is read in slices gives the cells of every range', async () => {
  const arbCells = fc.array(arbCell, { maxLength: 40, size: 'max' })
  await fc.assert(
    fc.asyncProperty(arbCells, fc.array(arbRange, { maxLength: 4 }), fc.nat(6), async (cells, ranges, size) => {
      const sorted = [...cells, ...cells.slice(0, 5)].sort(compare)
      await expectRanges(across(pack(sorted), size + 1).iterator, ranges, sorted)
    }),
  )
})

test('a run crosses in small pieces, and once however often it is sought', async () => {
  const builder = new BatchBuilder()
  for (let row = 100; row < 300; row++) builder.add(`${row}`, '', '', '', 'v'.repeat(10_000), 0, 0, 0)
  const { iterator, fetched } = across(builder.build())
  await iterator.nextBatch()
  iterator.seek(Range.all())
  await iterator.nextBatch()
  expect(fetched).toHaveLength(2)
  for (let row = 100; row < 300; row++) expect(await readBatches(iterator, Range.exact(`${row}`))).toHaveLength(1)
  expect(fetched.map(({ count }) => count)).toEqual([27, 27, 27, 27, 27, 27, 27, 11])
  expect(Math.max(...fetched.map(({ bytes }) => bytes.buffer.byteLength))).toBe(27 * 10_003)
})
