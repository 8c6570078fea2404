import { BatchBuilder } from '../data/batch-builder.js'
import type { CellBatch } from '../data/cell-batch.js'
import type { CellSource } from '../iterators/iterator.js'
import { Run, RunsIterator, runOfRow, unpooledBuilder } from './memtable-run.js'
import { Slabs } from './memtable-slabs.js'

interface RunLimits {
  readonly cellsMax: number
  /** A run may pass this by one cell. */
  readonly bytesMax: number
}

/** Making a run is the longest step that a memtable takes: a few milliseconds at these sizes. */
const RUN_LIMITS: RunLimits = { cellsMax: 16_384, bytesMax: 2 * 1024 * 1024 }
/** A new run takes in the one before it unless that is this many times larger, so small runs stay few. */
const RUN_GROWTH = 4
/** The objects around the buffers of a run or of the arena. */
const OBJECT_BYTES = 640
/** A memtable with no more full runs than this is not worth a slab. */
const SLAB_RUNS_MIN = 3
const SEARCHED_CELLS_MAX = 256
const ARENA_KEPT_BYTES_MAX: number = 5 * 1024 * 1024

/**
 * A tablet's recent writes. Cells gather unsorted in an arena. When that is full, or a snapshot is taken, they are
 * copied in key order into a run, which never changes. A snapshot is the list of runs, and reading it merges them.
 */
export class Memtable {
  readonly #limits: RunLimits
  #slabs: Slabs | undefined
  #arena: BatchBuilder | undefined
  /** Newest first. Snapshots share the list, so it is replaced and never changed. */
  #runs: readonly Run[] = []
  #runBytes = 0
  #fullRuns = 0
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

  /** Without the room that is kept for more cells. */
  get filledBytes(): number {
    return this.#runBytes + (this.#arena?.sizeBytes ?? 0)
  }

  /** Copies cells, given in the order written. It takes time in proportion to the batch, plus that of one run. */
  append(batch: CellBatch): void {
    const { cellsMax, bytesMax } = this.#limits
    for (let cell = 0; cell < batch.count; ) {
      this.#arena ??= unpooledBuilder(Math.min(batch.payloadBytes(), bytesMax), Math.min(batch.count, cellsMax))
      const arena = this.#arena
      const start = cell
      const end = Math.min(batch.count, start + cellsMax - arena.count)
      for (let bytes = arena.sizeBytes; cell < end && bytes < bytesMax; cell++) bytes += batch.cellBytes(cell)
      arena.addBatch(batch, start, cell)
      if (arena.count < cellsMax && arena.sizeBytes < bytesMax) continue
      this.#seal()
      // More is likely to come, and growing a new arena would cost as much as filling it.
      arena.truncate(0)
      if (arena.capacityBytes <= ARENA_KEPT_BYTES_MAX) this.#arena = arena
    }
    this.#count += batch.count
  }

  /** The cells so far. Later appends do not show in it. */
  snapshot(): CellSource {
    this.#seal()
    const runs = this.#runs
    return () => new RunsIterator(runs)
  }

  /** Runs that hold the cells so far, newest first. Given a row, they may lack the cells of other rows. */
  runs(row?: Buffer): readonly Run[] {
    if (!this.#arena?.count) return this.#runs
    // Sorting the arena for each read of a row would cost many times as much as looking through a few cells.
    if (!row || this.#arena.count > SEARCHED_CELLS_MAX) {
      this.#seal()
      return this.#runs
    }
    const fresh = runOfRow(this.#arena.build(), row)
    return fresh ? [fresh, ...this.#runs] : this.#runs
  }

  /** The cells so far, as sorted runs with the newest first. */
  sortedRuns(): CellBatch[] {
    this.#seal()
    return this.#runs.map((run) => run.batch)
  }

  #seal(): void {
    const fresh = this.#arena?.build()
    this.#arena = undefined
    if (!fresh || fresh.count === 0) return
    let cells = fresh.count
    let bytes = fresh.bytes.length
    let absorbed = 0
    for (const { batch: run } of this.#runs) {
      const fits = cells + run.count <= this.#limits.cellsMax && bytes + run.bytes.length <= this.#limits.bytesMax
      if (!fits || run.count >= cells * RUN_GROWTH) break
      cells += run.count
      bytes += run.bytes.length
      absorbed++
    }
    const unsorted = absorbed === 0 ? fresh : inWriteOrder(this.#runs.slice(0, absorbed), fresh, bytes, cells)
    // A slab's space is never reused, so it is only for runs that no later one can take in.
    const isFull = cells >= this.#limits.cellsMax || bytes >= this.#limits.bytesMax
    if (isFull && ++this.#fullRuns > SLAB_RUNS_MIN) this.#slabs ??= new Slabs()
    this.#runs = [new Run(unsorted, isFull ? this.#slabs : undefined), ...this.#runs.slice(absorbed)]
    this.#runBytes = this.#runs.reduce((sum, run) => sum + run.sizeBytes + OBJECT_BYTES, 0)
  }
}

/** Runs are read backwards, since they hold the later of two equal keys first. */
function inWriteOrder(newestFirst: readonly Run[], fresh: CellBatch, bytes: number, cells: number): CellBatch {
  const builder = new BatchBuilder(bytes, cells)
  for (const { batch: run } of newestFirst.toReversed()) {
    for (let cell = run.count - 1; cell >= 0; cell--) builder.addCell(run, cell)
  }
  builder.addBatch(fresh)
  return builder.build()
}
