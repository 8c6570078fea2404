// Searches in sorted batches.
import { type CellBatch, Flag, Slot } from './cell-batch.js'
import type { Key } from './key.js'
import type { Range } from './range.js'

/** The first position in [start, end) that `reached` accepts, or `end`. It must accept all later positions too. */
export function bisect(start: number, end: number, reached: (position: number) => boolean): number {
  let low = start
  let high = end
  while (low < high) {
    const middle = (low + high) >>> 1
    if (reached(middle)) high = middle
    else low = middle + 1
  }
  return low
}

/** Like `bisect`, but faster when the answer is near `start`. */
export function gallop(start: number, end: number, reached: (position: number) => boolean): number {
  let low = start
  for (let step = 1; low + step <= end; step *= 2) {
    if (reached(low + step - 1)) return bisect(low, low + step - 1, reached)
    low += step
  }
  return bisect(low, end, reached)
}

/** The order of `Key.compare`. */
export function compareCellToKey(batch: CellBatch, cell: number, key: Key): number {
  const at = cell * Slot.Count
  const order =
    compareField(batch, at + Slot.Row, key.row) ||
    compareField(batch, at + Slot.Family, key.family) ||
    compareField(batch, at + Slot.Qualifier, key.qualifier) ||
    compareField(batch, at + Slot.Visibility, key.visibility)
  if (order !== 0) return order
  const timestamp = batch.timestamp(cell)
  if (timestamp !== key.timestamp) return timestamp > key.timestamp ? -1 : 1
  return Number(key.deleted) - Number(batch.has(cell, Flag.Deleted))
}

/** The first cell that is not before the range's start, or `batch.count`. */
export function findStart(batch: CellBatch, range: Range): number {
  const { start } = range
  if (!start || batch.count === 0) return 0
  const least = range.startInclusive ? 0 : 1
  const reached = (cell: number): boolean => compareCellToKey(batch, cell, start) >= least
  if (reached(0)) return 0
  return reached(batch.count - 1) ? bisect(1, batch.count - 1, reached) : batch.count
}

/** The first cell from `from` on that is past the range's end, or `batch.count`. */
export function findEnd(batch: CellBatch, range: Range, from = 0): number {
  const { end } = range
  if (!end || from >= batch.count) return batch.count
  const least = range.endInclusive ? 1 : 0
  const passed = (cell: number): boolean => compareCellToKey(batch, cell, end) >= least
  return passed(batch.count - 1) ? gallop(from, batch.count - 1, passed) : batch.count
}

/** The cells within the range, which may be none. Copies nothing. */
export function clipBatch(batch: CellBatch, range: Range): CellBatch {
  const start = findStart(batch, range)
  return batch.slice(start, findEnd(batch, range, start))
}

function compareField(batch: CellBatch, slot: number, other: Buffer): number {
  const { bytes, index } = batch
  const start = index[slot]!
  const length = index[slot + 1]! - start
  const shared = Math.min(length, other.length)
  for (let at = 0; at < shared; at++) {
    const difference = bytes[start + at]! - other[at]!
    if (difference !== 0) return difference
  }
  return length - other.length
}
