// A thread reads a memtable's runs as it reads files: through an index, a slice at a time. Handing it whole runs would
// double the memory of every tablet that is being flushed.
import { ignore } from '../../base/async.js'
import { BatchBuilder } from '../../data/batch-builder.js'
import { bisect, clipBatch, findEnd, findStart } from '../../data/batch-search.js'
import { EMPTY } from '../../data/bytes.js'
import { CellBatch, Slot } from '../../data/cell-batch.js'
import { Range } from '../../data/range.js'
import { BATCH_BYTES_MAX, BATCH_CELLS_MAX, type CellIterator } from '../../iterators/iterator.js'

export type PlainBatch = Pick<CellBatch, 'bytes' | 'index' | 'count'>

export interface RunOutline {
  /** The first cell of each slice, and last the run's count. */
  readonly starts: readonly number[]
  readonly lastKeys: PlainBatch
}

/** The run's cells must lie in its buffer in order. */
export function outlineOf(run: CellBatch, sliceCellsMax: number = BATCH_CELLS_MAX): RunOutline {
  const { index, count } = run
  const starts = [0]
  const lastKeys = new BatchBuilder(0, 0, Buffer.allocUnsafeSlow)
  for (let start = 0; start < count; start = starts.at(-1)!) {
    const isFull = (cell: number): boolean => index[cell * Slot.Count]! - index[start * Slot.Count]! >= BATCH_BYTES_MAX
    const end = bisect(start + 1, Math.min(count, start + sliceCellsMax), isFull)
    lastKeys.addWithValue(run, end - 1, EMPTY)
    starts.push(end)
  }
  return { starts, lastKeys: plain(lastKeys.build()) }
}

/** A copy, because a message takes along all the memory that a view is part of. */
export function sliceOf(run: CellBatch, start: number, end: number): PlainBatch {
  const bytes = run.index[(end - 1) * Slot.Count + Slot.End]! - run.index[start * Slot.Count]!
  const slice = new BatchBuilder(bytes, end - start, Buffer.allocUnsafeSlow)
  slice.addBatch(run, start, end)
  return plain(slice.build())
}

/** The cells of a run that lies in another thread. */
export class SlicedRunIterator implements CellIterator {
  readonly #starts: readonly number[]
  readonly #lastKeys: CellBatch
  readonly #fetch: (start: number, end: number) => Promise<PlainBatch>
  /** The slice read last and the one after it. They outlast a seek, which often lands in them again. */
  readonly #held = new Map<number, Promise<CellBatch>>()
  #range: Range = Range.all()
  #next = 0
  #end = 0

  constructor({ starts, lastKeys }: RunOutline, fetch: (start: number, end: number) => Promise<PlainBatch>) {
    this.#starts = starts
    this.#lastKeys = revived(lastKeys)
    this.#fetch = fetch
  }

  seek(range: Range): void {
    this.#range = range
    this.#next = findStart(this.#lastKeys, range)
    // The first slice that ends past the range may still start within it.
    this.#end = Math.min(findEnd(this.#lastKeys, range, this.#next) + 1, this.#lastKeys.count)
  }

  async nextBatch(): Promise<CellBatch | undefined> {
    while (this.#next < this.#end) {
      const slice = this.#next++
      for (const held of this.#held.keys()) if (held !== slice && held !== slice + 1) this.#held.delete(held)
      const cells = this.#hold(slice)
      if (this.#next < this.#end) this.#hold(this.#next).catch(ignore)
      const batch = clipBatch(await cells, this.#range)
      if (batch.count > 0) return batch
    }
    return undefined
  }

  #hold(slice: number): Promise<CellBatch> {
    const cells = this.#held.get(slice) ?? this.#fetch(this.#starts[slice]!, this.#starts[slice + 1]!).then(revived)
    this.#held.set(slice, cells)
    return cells
  }
}

function plain({ bytes, index, count }: CellBatch): PlainBatch {
  return { bytes, index, count }
}

function revived({ bytes, index, count }: PlainBatch): CellBatch {
  return new CellBatch(bytes, index, count)
}
