import fc from 'fast-check'
import { expect } from 'vitest'
import { CellBatch } from '../../../src/data/cell-batch.js'
import { Range } from '../../../src/data/range.js'
import { ALL_FAMILIES, type CellIterator, type CellSource } from '../../../src/iterators/iterator.js'
import { compare, compareColumn, type PlainCell, pack, unpack, within } from '../data/model.js'

export const arbCuts = fc.array(fc.integer({ min: 1, max: 9 }), { minLength: 1, maxLength: 4 })

export const hasDistinctColumns = (sorted: PlainCell[]) =>
  sorted.every((each, at) => at === 0 || compareColumn(sorted[at - 1], each) !== 0)

/** Like a file's decoder, it says so when the columns are distinct. Every third batch keeps that to itself. */
function packSorted(cells: PlainCell[], turn: number) {
  const { bytes, index, count, view } = pack(cells)
  return new CellBatch(bytes, index, count, view, turn % 3 !== 0 && hasDistinctColumns(cells))
}

/** Sorts the cells, keeping equal keys as listed, and gives batches of the sizes in `cuts`, round and round. */
export function sourceOf(cells: PlainCell[], cuts: number[] = [1000]): CellSource {
  const sorted = cells.toSorted(compare)
  return () => {
    let rest: PlainCell[] = []
    let turn = 0
    return {
      seek(range) {
        rest = within(sorted, range)
      },
      nextBatch: async () =>
        rest.length > 0 ? packSorted(rest.splice(0, cuts[turn++ % cuts.length]), turn) : undefined,
    }
  }
}

export async function readBatches(iterator: CellIterator, range = Range.all(), families = ALL_FAMILIES) {
  const batches: CellBatch[] = []
  iterator.seek(range, families)
  for (let batch = await iterator.nextBatch(); batch; batch = await iterator.nextBatch()) batches.push(batch)
  expect(batches.filter((batch) => batch.count === 0)).toEqual([])
  expect(batches.filter((batch) => batch.distinctColumns && !hasDistinctColumns(unpack(batch)))).toEqual([])
  expect(await iterator.nextBatch()).toBeUndefined()
  return batches
}

/** Unpacks only at the end, so a batch that changes after it was handed on is caught. */
export async function read(iterator: CellIterator, range = Range.all(), families = ALL_FAMILIES) {
  return (await readBatches(iterator, range, families)).flatMap(unpack)
}

/** Seeks one iterator to each range in turn, each time after abandoning another read part way. */
export async function expectRanges(iterator: CellIterator, ranges: Range[], all: PlainCell[], families = ALL_FAMILIES) {
  for (const range of [Range.all(), ...ranges]) {
    expect(await read(iterator, range, families)).toEqual(within(all, range))
    iterator.seek(range, families)
    await iterator.nextBatch()
  }
}

export const environment = (scope = 'scan', fullCompaction = false) => ({
  scope,
  fullCompaction,
  now: 0,
  pace: () => undefined,
})

export const setting = (className: string, priority: number, options = {}) => ({
  name: className,
  priority,
  className,
  options,
})
