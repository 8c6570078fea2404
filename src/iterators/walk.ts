// Walks step through sorted cells one at a time and never wait. For a few cells that costs a fraction of what iterators do.
import type { BatchBuilder } from '../data/batch-builder.js'
import { findEnd, findStart, gallop } from '../data/batch-search.js'
import { type CellBatch, compareKeys, Flag } from '../data/cell-batch.js'
import type { Range } from '../data/range.js'
import { sameColumn } from './layer.js'

/** A walk throws this where an iterator would wait. There is just one, since making a stack costs more than a read. */
export const NOT_AT_HAND: Error = new Error('The cells are not at hand')

/** It is made at its first cell. */
export interface Walk {
  /** Where the key at hand lies, until the next move. */
  readonly keys: CellBatch
  readonly cell: number
  addTo(out: BatchBuilder): void
  /** Each move gives false at the end of the range. */
  next(): boolean
  /** Moves on by at least one cell, and at most to the next column. */
  skip(): boolean
}

export class BatchWalk implements Walk {
  readonly keys: CellBatch
  cell: number
  readonly #end: number

  static within(batch: CellBatch, range: Range): BatchWalk | undefined {
    const start = findStart(batch, range)
    const end = findEnd(batch, range, start)
    return start < end ? new BatchWalk(batch, start, end) : undefined
  }

  private constructor(batch: CellBatch, start: number, end: number) {
    this.keys = batch
    this.cell = start
    this.#end = end
  }

  addTo(out: BatchBuilder): void {
    out.addCell(this.keys, this.cell)
  }

  next(): boolean {
    return ++this.cell < this.#end
  }

  skip(): boolean {
    const { keys, cell } = this
    this.cell = gallop(cell + 1, this.#end, (later) => !sameColumn(keys, cell, keys, later))
    return this.cell < this.#end
  }
}

/** Merges walks, and leaves out the same hidden versions as `skippingHidden` may. On equal keys the earlier walk wins. */
export class WalkMerge {
  /** How many cells have been taken or skipped. */
  steps = 0
  readonly #walks: readonly Walk[]
  /** The walks that have not ended, by their keys, with the least last. */
  readonly #order: number[] = []
  readonly #versionsMax: number
  /** The winner stays at the cell that was taken last until another is wanted, which may save it a block. */
  #isTaken = false
  #versionsLeft = 0

  constructor(newestFirst: readonly Walk[], versionsMax: number) {
    this.#walks = newestFirst
    this.#versionsMax = versionsMax
    for (let lane = 0; lane < newestFirst.length; lane++) this.#insert(lane)
  }

  get ended(): boolean {
    return this.#order.length === 0
  }

  /** Adds cells to `out`, which holds those taken before, until it has `cells` or `bytes`, or `steps` have been made. */
  take(out: BatchBuilder, cells: number, bytes: number, steps: number): void {
    const order = this.#order
    while (order.length > 0 && out.count < cells && out.sizeBytes < bytes && this.steps < steps) {
      const walk = this.#walks[order[order.length - 1]!]!
      if (this.#isTaken) {
        this.#isTaken = false
        this.#reorder(walk.next())
        continue
      }
      this.steps++
      if (!out.endsInColumn(walk.keys, walk.cell)) this.#versionsLeft = this.#versionsMax
      else if (this.#versionsLeft === 0) {
        this.#reorder(walk.skip())
        continue
      }
      this.#versionsLeft = walk.keys.has(walk.cell, Flag.Deleted) ? 0 : this.#versionsLeft - 1
      walk.addTo(out)
      this.#isTaken = true
    }
  }

  #reorder(hasMore: boolean): void {
    const lane = this.#order.pop()!
    if (hasMore) this.#insert(lane)
  }

  #insert(lane: number): void {
    const order = this.#order
    const { keys, cell } = this.#walks[lane]!
    let low = 0
    for (let high = order.length; low < high; ) {
      const middle = (low + high) >>> 1
      const rival = this.#walks[order[middle]!]!
      if ((compareKeys(keys, cell, rival.keys, rival.cell) || lane - order[middle]!) < 0) low = middle + 1
      else high = middle
    }
    order.push(lane)
    for (let at = order.length - 1; at > low; at--) order[at] = order[at - 1]!
    order[low] = lane
  }
}
