import { BatchBuilder } from '../data/batch-builder.js'
import { compareSpans, hashBytes, viewOf } from '../data/bytes.js'
import { type CellBatch, Flag, Slot } from '../data/cell-batch.js'
import { compareKeyFields } from '../data/key.js'
import type { Range } from '../data/range.js'
import type { Landmarks } from '../iterators/backwards.js'
import type { CellIterator } from '../iterators/iterator.js'
import { mergeIterators } from '../iterators/merge.js'
import { BatchIterator } from '../iterators/sources.js'
import { BatchWalk, type Walk } from '../iterators/walk.js'
import { runLandmark } from './landmarks.js'
import type { Slabs } from './memtable-slabs.js'
import { sortedOrder } from './memtable-sort.js'

/** A smaller run is searched about as fast as its filter would be asked. */
const FILTERED_CELLS_MIN = 64

/** A small buffer from Node's shared pool would keep the pool's whole slab alive, uncounted. */
export function unpooledBuilder(bytes: number, cells: number): BatchBuilder {
  return new BatchBuilder(bytes, cells, Buffer.allocUnsafeSlow)
}

/** Cells copied into key order, bytes and all, so that a scan reads memory in order. It never changes. */
export class Run {
  readonly batch: CellBatch
  /** A Bloom filter of the rows, of 16 bits a cell. All the bits of a row lie in one word. The first point read builds it. */
  #rows: Int32Array | undefined

  /** `written` is in write order, and fills its buffer. */
  constructor(written: CellBatch, slabs?: Slabs) {
    const order = sortedOrder(written)
    const { bytes, count } = written
    const builder = slabs
      ? new BatchBuilder(bytes.length, count, (size) => slabs.take(size), slabs.takeIndex(count * Slot.Count))
      : unpooledBuilder(bytes.length, count)
    for (let at = 0; at < order.length; at++) builder.addCell(written, order[at]!)
    this.batch = builder.build()
    const { index } = this.batch
    for (let at: number = Slot.Flags; at < index.length; at += Slot.Count) index[at]! &= Flag.Deleted
  }

  get sizeBytes(): number {
    return (
      this.batch.bytes.length +
      this.batch.index.byteLength +
      (this.batch.count < FILTERED_CELLS_MIN ? 0 : (this.batch.count >> 1) * 4)
    )
  }

  mayHoldRow(hash: number): boolean {
    if (this.batch.count < FILTERED_CELLS_MIN) return true
    this.#rows ??= rowFilter(this.batch)
    const rows = this.#rows
    return (~rows[wordOf(hash, rows)]! & bitsOf(hash)) === 0
  }
}

export class RunsIterator implements CellIterator {
  readonly #runs: readonly Run[]
  #merged: CellIterator | undefined

  constructor(newestFirst: readonly Run[]) {
    this.#runs = newestFirst
  }

  landmarks(): Landmarks {
    const batches = this.#runs.map(({ batch }) => batch)
    return (end, reach) => runLandmark(batches, end, reach)
  }

  /** Only runs with cells in the range are merged, and a read of one row searches only those that may hold it. */
  seek(range: Range): void {
    const row = onlyRow(range)
    const hash = row && hashRow(row, 0, row.length)
    const sources: CellIterator[] = []
    for (const run of this.#runs) {
      if (hash !== undefined && !run.mayHoldRow(hash)) continue
      const source = new BatchIterator(run.batch)
      source.seek(range)
      if (source.hasMore) sources.push(source)
    }
    this.#merged = sources.length === 0 ? undefined : mergeIterators(sources)
  }

  nextBatch(): Promise<CellBatch | undefined> {
    return this.#merged?.nextBatch() ?? Promise.resolve(undefined)
  }
}

/** The cells of one row among some that are in write order, or undefined if there are none. */
export function runOfRow(written: CellBatch, row: Buffer): Run | undefined {
  const { view, index, count } = written
  const wanted = viewOf(row)
  let found: BatchBuilder | undefined
  for (let cell = 0, at = 0; cell < count; cell++, at += Slot.Count) {
    const start = index[at + Slot.Row]!
    const end = index[at + Slot.Family]!
    if (end - start !== row.length || compareSpans(view, start, end, wanted, 0, row.length) !== 0) continue
    found ??= new BatchBuilder()
    found.addCell(written, cell)
  }
  return found && new Run(found.build())
}

/** Adds a walk of each run that has cells in the range. `row` is the range's only row, if it has just one. */
export function walkRuns(runs: readonly Run[], range: Range, row: Buffer | undefined, walks: Walk[]): void {
  const hash = row && runs.length > 0 ? hashRow(row, 0, row.length) : undefined
  for (const run of runs) {
    const walk = hash === undefined || run.mayHoldRow(hash) ? BatchWalk.within(run.batch, range) : undefined
    if (walk) walks.push(walk)
  }
}

function onlyRow({ start, end, endInclusive }: Range): Buffer | undefined {
  if (!start || !end) return undefined
  if (end.row.equals(start.row)) return start.row
  return !endInclusive && compareKeyFields(end, start.following('row')) === 0 ? start.row : undefined
}

function rowFilter({ bytes, index, count }: CellBatch): Int32Array {
  const rows = new Int32Array(count >> 1)
  for (let at = 0; at < count * Slot.Count; at += Slot.Count) {
    const hash = hashRow(bytes, index[at + Slot.Row]!, index[at + Slot.Family]!)
    rows[wordOf(hash, rows)]! |= bitsOf(hash)
  }
  return rows
}

function hashRow(bytes: Buffer, start: number, end: number): number {
  const hash = hashBytes(bytes, start, end)
  return Math.imul(hash ^ (hash >>> 15), 0x85ebca6b)
}

function wordOf(hash: number, rows: Int32Array): number {
  return ((hash >>> 15) * rows.length) >>> 17
}

function bitsOf(hash: number): number {
  return (1 << (hash & 31)) | (1 << ((hash >>> 5) & 31)) | (1 << ((hash >>> 10) & 31))
}
