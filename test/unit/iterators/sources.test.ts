import fc from 'fast-check'
import { expect, test } from 'vitest'
import { Range } from '../../../src/data/range.js'
import { applyDeletes } from '../../../src/iterators/deletes.js'
import { BatchIterator, clipSource, withTimestamp } from '../../../src/iterators/sources.js'
import { arbCell, arbRange, cell, compare, MAX, pack, within } from '../data/model.js'
import { arbCuts, expectRanges, read, readBatches, sourceOf } from './harness.js'

const arbCells = fc.array(arbCell, { maxLength: 50, size: 'max' })
const arbRanges = fc.array(arbRange, { maxLength: 4 })

test('a clipped source shows nothing outside its range', async () => {
  await fc.assert(
    fc.asyncProperty(arbCells, arbCuts, arbRange, arbRanges, (cells, cuts, clip, ranges) =>
      expectRanges(clipSource(sourceOf(cells, cuts), clip)(), ranges, within(cells.toSorted(compare), clip)),
    ),
  )
})

test('a file with a new timestamp is sorted, shows the same puts, and is sought by its new keys', async () => {
  const arbTime = fc.constantFrom(0n, 2n, 2n ** 32n, MAX)
  await fc.assert(
    fc.asyncProperty(arbCells, arbCuts, arbTime, arbRanges, async (cells, cuts, timestamp, ranges) => {
      const stamped = withTimestamp(sourceOf(cells, cuts), timestamp)
      const all = await read(stamped())
      const live = await read(applyDeletes(sourceOf(cells)(), 'drop'))
      expect(await read(applyDeletes(stamped(), 'drop'))).toEqual(live.map((each) => ({ ...each, timestamp })))
      await expectRanges(stamped(), ranges, all.toSorted(compare))
    }),
  )
})

test('its delete markers still hide older data', async () => {
  const file = sourceOf([cell('a', { deleted: true }), cell('b', { timestamp: 2n }), cell('b', { deleted: true })])
  expect(await read(withTimestamp(file, 100n)())).toEqual([
    cell('a', { timestamp: 100n, deleted: true }),
    cell('b', { timestamp: 100n }),
    cell('b', { timestamp: 99n, deleted: true }),
  ])
})

test('a large batch is handed out in slices, by cells and by bytes', async () => {
  const counts = async (length: number, value: string) => {
    const batch = pack(Array.from({ length }, () => cell('r', { value })))
    return (await readBatches(new BatchIterator(batch), Range.exact('r'))).map((slice) => slice.count)
  }
  expect(await counts(5000, '')).toEqual([2048, 2048, 904])
  expect(await counts(5, 'v'.repeat(200_000))).toEqual([2, 2, 1])
})
