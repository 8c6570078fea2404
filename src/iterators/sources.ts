import { assert } from '../base/errors.js'
import { bisect, clipBatch } from '../data/batch-search.js'
import { CellBatch, Flag, Slot } from '../data/cell-batch.js'
import type { Range } from '../data/range.js'
import { highWord, lowWord, TIMESTAMP_MIN } from '../data/timestamp.js'
import { applyDeletes } from './deletes.js'
import { BATCH_BYTES_MAX, BATCH_CELLS_MAX, type CellIterator, type CellSource } from './iterator.js'
import { layer, type Stage, sameColumn, widened } from './layer.js'

/** Only the cells of `source` within `range`. A seek that misses the range reads nothing. */
export function clipSource(source: CellSource, range: Range): CellSource {
  return () => {
    const iterator = source()
    let overlap: Range | undefined
    return {
      seek(asked, families): void {
        overlap = asked.intersect(range)
        if (overlap) iterator.seek(overlap, families)
      },
      nextBatch: () => (overlap ? iterator.nextBatch() : Promise.resolve(undefined)),
    }
  }
}

/**
 * Gives every cell one timestamp, for a bulk file imported with server time. The file's own deletes apply first. A
 * marker with newer puts above it gets the timestamp minus 1, or it would sort before them and hide them.
 */
export function withTimestamp(source: CellSource, timestamp: bigint): CellSource {
  assert(timestamp > TIMESTAMP_MIN, 'A bulk file cannot be given the least timestamp')
  return () =>
    widened(
      layer(applyDeletes(source(), 'keep'), () => stampStage(timestamp)),
      'both',
    )
}

function stampStage(timestamp: bigint): Stage {
  const [high, low] = [highWord(timestamp), lowWord(timestamp)]
  const [earlierHigh, earlierLow] = [highWord(timestamp - 1n), lowWord(timestamp - 1n)]
  let previous: CellBatch | undefined
  const continuesColumn = (batch: CellBatch, cell: number): boolean =>
    cell > 0
      ? sameColumn(batch, cell - 1, batch, cell)
      : previous !== undefined && sameColumn(previous, previous.count - 1, batch, cell)
  return {
    push(batch): CellBatch {
      const index = batch.index.slice(0, batch.count * Slot.Count)
      for (let cell = 0; cell < batch.count; cell++) {
        const earlier = batch.has(cell, Flag.Deleted) && continuesColumn(batch, cell)
        index[cell * Slot.Count + Slot.TimeHigh] = earlier ? earlierHigh : high
        index[cell * Slot.Count + Slot.TimeLow] = earlier ? earlierLow : low
      }
      previous = batch
      return new CellBatch(batch.bytes, index, batch.count, batch.view)
    },
  }
}

/** Hands out a sorted batch in slices. Its cells must lie in its buffer in order. */
export class BatchIterator implements CellIterator {
  readonly #batch: CellBatch
  #rest: CellBatch = CellBatch.EMPTY

  constructor(batch: CellBatch) {
    this.#batch = batch
  }

  /** Whether the last seek has more cells to give. */
  get hasMore(): boolean {
    return this.#rest.count > 0
  }

  seek(range: Range): void {
    this.#rest = clipBatch(this.#batch, range)
  }

  async nextBatch(): Promise<CellBatch | undefined> {
    const rest = this.#rest
    const { index, count } = rest
    if (count === 0) return undefined
    const isFull = (cell: number): boolean => index[cell * Slot.Count]! - index[0]! >= BATCH_BYTES_MAX
    const end = bisect(1, Math.min(count, BATCH_CELLS_MAX), isFull)
    this.#rest = end === count ? CellBatch.EMPTY : rest.slice(end)
    return rest.slice(0, end)
  }
}
