import { BatchBuilder } from '../data/batch-builder.js'
import { type CellBatch, Flag, Slot } from '../data/cell-batch.js'
import type { Range } from '../data/range.js'
import type { CellIterator, CellSource, FamilySelection } from '../iterators/iterator.js'
import { mergeIterators } from '../iterators/merge.js'
import { BatchIterator } from '../iterators/sources.js'
import { sortedOrder } from './memtable-sort.js'

export interface RunLimits {
  readonly cellsMax: number
  /** A run may pass this by one cell. */
  readonly bytesMax: number
}

/** Making a run is the longest step that a memtable takes: a few milliseconds at these sizes. */
const RUN_LIMITS: RunLimits = { cellsMax: 32_768, bytesMax: 4 * 1024 * 1024 }
/** A new run takes in the one before it unless that is this many times larger, so small runs stay few. */
const RUN_GROWTH = 4
/** The objects around the two buffers of a run or of the arena. */
const OBJECT_BYTES = 640

/**
 * A tablet's recent writes. Cells gather unsorted in an arena. When that is full, or a snapshot is taken, they are
 * copied in key order into a run, which never changes. A snapshot is the list of runs, and reading it merges them.
 */
export class Memtable {
  readonly #limits: RunLimits
  #arena: BatchBuilder | undefined
  /** Newest first. Snapshots share the list, so it is replaced and never changed. */
  #runs: readonly CellBatch[] = []
  #runBytes = 0
  #count = 0

  constructor(limits: RunLimits = RUN_LIMITS) {
    this.#limits = limits
  }

  get count(): number {
    return this.#count
  }

  /** The memory held, with indexes and spare room. It can shrink a little when cells are sorted. */
  get sizeBytes(): number {
    return this.#runBytes + (this.#arena ? this.#arena.capacityBytes + OBJECT_BYTES : 0)
  }

  /** Copies cells, given in the order written. It takes time in proportion to the batch, plus that of one run. */
  append(batch: CellBatch): void {
    const { cellsMax, bytesMax } = this.#limits
    for (let cell = 0; cell < batch.count; ) {
      this.#arena ??= unpooledBuilder(Math.min(batch.payloadBytes(), bytesMax), Math.min(batch.count, cellsMax))
      const arena = this.#arena
      while (cell < batch.count && arena.count < cellsMax && arena.sizeBytes < bytesMax) arena.addCell(batch, cell++)
      if (arena.count >= cellsMax || arena.sizeBytes >= bytesMax) this.#seal()
    }
    this.#count += batch.count
  }

  /** The cells so far. Later appends do not show in it. */
  snapshot(): CellSource {
    this.#seal()
    const runs = this.#runs
    return () => new RunsIterator(runs)
  }

  #seal(): void {
    if (!this.#arena) return
    const fresh = this.#arena.build()
    let cells = fresh.count
    let bytes = fresh.bytes.length
    let absorbed = 0
    for (const run of this.#runs) {
      const fits = cells + run.count <= this.#limits.cellsMax && bytes + run.bytes.length <= this.#limits.bytesMax
      if (!fits || run.count >= cells * RUN_GROWTH) break
      cells += run.count
      bytes += run.bytes.length
      absorbed++
    }
    const unsorted = absorbed === 0 ? fresh : inWriteOrder(this.#runs.slice(0, absorbed), fresh, bytes, cells)
    this.#runs = [sortedCopy(unsorted), ...this.#runs.slice(absorbed)]
    this.#runBytes = this.#runs.reduce((sum, run) => sum + run.bytes.length + run.index.byteLength + OBJECT_BYTES, 0)
    this.#arena = undefined
  }
}

/** A small buffer from Node's shared pool would keep the pool's whole slab alive, uncounted. */
function unpooledBuilder(bytes: number, cells: number): BatchBuilder {
  return new BatchBuilder(bytes, cells, Buffer.allocUnsafeSlow)
}

/** Runs are read backwards, since they hold the later of two equal keys first. */
function inWriteOrder(newestFirst: readonly CellBatch[], fresh: CellBatch, bytes: number, cells: number): CellBatch {
  const builder = new BatchBuilder(bytes, cells)
  for (const run of newestFirst.toReversed())
    for (let cell = run.count - 1; cell >= 0; cell--) builder.addCell(run, cell)
  builder.addBatch(fresh)
  return builder.build()
}

/** Moving the bytes too lets every later read go through memory in order. */
function sortedCopy(unsorted: CellBatch): CellBatch {
  const order = sortedOrder(unsorted)
  const builder = unpooledBuilder(unsorted.bytes.length, unsorted.count)
  for (let at = 0; at < order.length; at++) builder.addCell(unsorted, order[at]!)
  const run = builder.build()
  for (let at: number = Slot.Flags; at < run.index.length; at += Slot.Count) run.index[at]! &= Flag.Deleted
  return run
}

class RunsIterator implements CellIterator {
  readonly #runs: readonly BatchIterator[]
  #merged: CellIterator = mergeIterators([])

  constructor(newestFirst: readonly CellBatch[]) {
    this.#runs = newestFirst.map((run) => new BatchIterator(run))
  }

  /** Only runs with cells in the range are merged, which for a point read is seldom more than one. */
  seek(range: Range, _families: FamilySelection): void {
    for (const run of this.#runs) run.seek(range)
    this.#merged = mergeIterators(this.#runs.filter((run) => run.hasMore))
  }

  nextBatch(): Promise<CellBatch | undefined> {
    return this.#merged.nextBatch()
  }
}
