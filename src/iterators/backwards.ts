// Rows in descending order, from a stack that can only read forwards.
//
// It reads a window of rows forwards, hands them on last first, and moves the window down. Every window begins and ends
// between rows and is read through the ordinary stack, so labels, delete markers, versions and combiners are exactly
// those of a forward scan. The landmarks only say where to cut: a wrong one costs time or memory, and never a cell.
//
// A window holds only the rows strictly above the highest landmark, so no source puts more than its reach into it. A
// row that is larger than that is a landmark itself. It is streamed alone, and never buffered.
import { mapConcurrently } from '../base/async.js'
import { bisect, gallop } from '../data/batch-search.js'
import { compareBytes, successor } from '../data/bytes.js'
import { type CellBatch, compareFields, Slot } from '../data/cell-batch.js'
import { compareKeyFields, Key } from '../data/key.js'
import { Range } from '../data/range.js'
import type { CellIterator, FamilySelection, IteratorEnvironment } from './iterator.js'

/** How far back to look. Whichever runs out first ends the look. */
export interface Reach {
  readonly cells: number
  readonly bytes: number
}

/** The row of a stored cell that lies about `reach` before `end`, or undefined if less than that lies before it. */
export type Landmarks = (
  end: Key | undefined,
  reach: Reach,
  families: FamilySelection,
) => Promise<Buffer | undefined> | Buffer | undefined

export interface Backwards {
  readonly stack: CellIterator
  /** One for each source of the stack. */
  readonly landmarks: readonly Landmarks[]
  /** Sorted, and not overlapping. */
  readonly ranges: readonly Range[]
  readonly families: FamilySelection
  /** How many cells the reader is likely to want. */
  readonly cellsWanted: number
  readonly pace: IteratorEnvironment['pace']
}

/** The sources share this, though each file has at least a block. */
export const WINDOW_BYTES: number = 4 * 1024 * 1024
const WINDOW_CELLS_MAX = 32_768
const WINDOW_GROWTH = 4
const LOOKS_AT_ONCE = 64

/** The cells of each row keep their order. A batch may end inside a row. */
export async function* rowsBackwards(reading: Backwards): AsyncGenerator<CellBatch, void> {
  const { stack, landmarks, families, pace } = reading
  const unread = [...reading.ranges]
  const bytes = WINDOW_BYTES / Math.max(1, landmarks.length)
  let cells = Math.min(reading.cellsWanted, WINDOW_CELLS_MAX)
  async function* forwards(ranges: readonly Range[]): AsyncGenerator<CellBatch, void> {
    for (const range of ranges) {
      await pace()
      stack.seek(range, families)
      for (let batch = await stack.nextBatch(); batch; batch = await stack.nextBatch()) yield batch
    }
  }
  while (unread.length > 0) {
    const { end, endInclusive } = unread.at(-1)!
    const reach = { cells, bytes }
    const rows = await mapConcurrently(landmarks, LOOKS_AT_ONCE, async (find) => find(end, reach, families))
    // One that is not before the end, as a damaged index might give, would keep the window from moving.
    const landmark = highest(rows.filter((row) => row && (!end || compareKeyFields(Key.opening(row), end) < 0)))
    const above = landmark && Key.opening(successor(landmark))
    if (above && end && compareKeyFields(above, end) >= (endInclusive ? 1 : 0)) {
      yield* forwards(takeFrom(unread, Key.opening(landmark)))
      continue
    }
    const window: CellBatch[] = []
    for await (const batch of forwards(takeFrom(unread, above))) window.push(batch)
    yield* lastRowFirst(window)
    cells = Math.min(cells * WINDOW_GROWTH, WINDOW_CELLS_MAX)
  }
}

export function highest(rows: ReadonlyArray<Buffer | undefined>): Buffer | undefined {
  return rows.reduce((best, row) => (row && (!best || compareBytes(row, best) > 0) ? row : best), undefined)
}

/** Removes from the sorted ranges all that lies at or after `start`, and gives that. */
export function takeFrom(ranges: Range[], start: Key | undefined): Range[] {
  if (!start) return ranges.splice(0)
  const from = new Range(start, undefined)
  const taken = ranges.splice(bisect(0, ranges.length, (at) => !ranges[at]!.endsBefore(start)))
  const kept = taken[0]?.intersect(new Range(undefined, start, { endInclusive: false }))
  if (kept) ranges.push(kept)
  if (kept) taken[0] = taken[0]!.intersect(from)!
  return taken
}

function sameRow(a: CellBatch, aCell: number, b: CellBatch, bCell: number): boolean {
  return compareFields(a, aCell, b, bCell, Slot.Row) === 0
}

/** The last row comes first, and the cells of each keep their order. It copies no bytes. */
export function reverseRows(batch: CellBatch): CellBatch {
  const order = new Int32Array(batch.count)
  let count = 0
  for (let end = batch.count, start = end - 1; start >= 0; start--) {
    if (start > 0 && sameRow(batch, start - 1, batch, start)) continue
    for (let cell = start; cell < end; cell++) order[count++] = cell
    end = start
  }
  return batch.select(order, count)
}

/** Copies no bytes. It empties the list, so that what has been handed on can be collected. */
function* lastRowFirst(batches: CellBatch[]): Generator<CellBatch, void> {
  /** The parts of the earliest row seen so far, which may begin in an earlier batch still. */
  let open: CellBatch[] = []
  for (let batch = batches.pop(); batch; batch = batches.pop()) {
    let end = batch.count
    while (open[0] && end > 0 && sameRow(batch, end - 1, open[0], 0)) end--
    if (end < batch.count) open.unshift(batch.slice(end))
    if (end === 0) continue
    yield* open
    const firstRowEnd = gallop(1, end, (cell) => !sameRow(batch, 0, batch, cell))
    if (firstRowEnd < end) yield reverseRows(batch.slice(firstRowEnd, end))
    open = [batch.slice(0, firstRowEnd)]
  }
  yield* open
}
