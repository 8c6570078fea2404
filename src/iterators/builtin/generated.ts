// Parts for iterators that seek on their own, or that make keys of their own.
import { clipBatch } from '../../data/batch-search.js'
import { type CellBatch, Flag } from '../../data/cell-batch.js'
import type { Range } from '../../data/range.js'
import {
  ALL_FAMILIES,
  type CellIterator,
  type CellSource,
  type FamilySelection,
  type IteratorEnvironment,
} from '../iterator.js'
import { keeping, layer } from '../layer.js'
import { mergeIterators } from '../merge.js'
import { selectFamilies } from '../selection.js'

type Batches = AsyncGenerator<CellBatch, void>

/** Runs `read` anew for each seek. It may give empty batches. */
export function generated(read: (range: Range, families: FamilySelection) => Batches): CellIterator {
  let batches: Batches | undefined
  return {
    seek(range, families): void {
      batches = read(range, families)
    },
    async nextBatch(): Promise<CellBatch | undefined> {
      for (;;) {
        const batch = (await batches?.next())?.value
        if (!batch) return undefined
        if (batch.count > 0) return batch
      }
    },
  }
}

export async function* batchesOf(source: CellIterator, range: Range, families: FamilySelection): Batches {
  source.seek(range, families)
  for (let batch = await source.nextBatch(); batch; batch = await source.nextBatch()) yield batch
}

/** Seeks `source` to a wider range than the one asked for, and clips what comes back. */
export function clipped(source: CellIterator, widen: (range: Range) => Range): CellIterator {
  return generated(async function* (range, families) {
    for await (const batch of batchesOf(source, widen(range), families)) yield clipBatch(batch, range)
  })
}

/** Shows `source` every family, and applies the seek's choice to what it gives. */
export function overAllFamilies(source: CellIterator): CellIterator {
  return selectFamilies({ seek: (range) => source.seek(range, ALL_FAMILIES), nextBatch: () => source.nextBatch() })
}

/** Leads delete markers around an iterator. Dropping or rewriting one would bring back what it hides in other files. */
export function aroundMarkers(
  source: CellSource,
  environment: IteratorEnvironment,
  build: (live: CellSource) => CellIterator,
): CellIterator {
  if (environment.scope === 'scan' || environment.fullCompaction) return build(source)
  const only = (deleted: boolean): CellIterator =>
    layer(source(), () => keeping((batch, cell) => batch.has(cell, Flag.Deleted) === deleted))
  return mergeIterators([only(true), build(() => only(false))])
}
