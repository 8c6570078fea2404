import { hashBytes } from '../data/bytes.js'
import { type CellBatch, Flag, Slot } from '../data/cell-batch.js'
import type { TabletRecord, TimeType } from '../metadata/tablet-record.js'

const WORD: number = 2 ** 32
const DELETED_COLUMNS_MAX = 65_536
/** How far steps may push the time ahead of the running time before writes are slowed. */
const LEAD_MS_MAX = 1000

/**
 * Gives out timestamps, which never go back, whatever the wall clock does.
 *
 * A delete hides a put of the same timestamp whichever came first. So with millisecond time, a put that follows a delete
 * of its column needs a later timestamp, and the time takes a step. A batch takes one step at most, and `restMs` slows
 * batches that step faster than time passes. The tablet's own steps thus keep it about a second ahead at most.
 */
export class TabletTime {
  readonly type: TimeType
  #last: number
  /** Hashes of the columns deleted at `#last`. Undefined when they are not known, as after loading. */
  #deleted: Set<number> | undefined
  #uncountedSteps = 0
  /** The running time at which the steps so far will have been lived through. */
  #evenAt = 0

  constructor({ type, last }: TabletRecord['time']) {
    this.type = type
    this.#last = last
  }

  get last(): number {
    return this.#last
  }

  /** For replay. */
  observe(time: number): void {
    if (time <= this.#last) return
    this.#last = time
    this.#deleted = undefined
  }

  /** A time after all that were given out, and before all that will be. */
  reserve(now: number): number {
    this.observe(Math.max(this.#last + 1, this.type === 'millis' ? Math.floor(now) : 0))
    return this.#last
  }

  /** How long the next write should wait. `runningMs` is from a monotonic clock. */
  restMs(runningMs: number): number {
    this.#evenAt = Math.max(this.#evenAt, runningMs) + this.#uncountedSteps
    this.#uncountedSteps = 0
    return Math.max(0, this.#evenAt - runningMs - LEAD_MS_MAX)
  }

  /** Fills in the timestamps of the cells that need one, in the batch's own index. */
  stamp(batch: CellBatch, starts: readonly number[], now: number): void {
    if (this.type === 'logical') {
      for (let mutation = 0; mutation < starts.length - 1; mutation++)
        stampCells(batch, starts[mutation]!, starts[mutation + 1]!, ++this.#last)
      return
    }
    if (now >= this.#last + 1 || !this.#deleted) this.#advance(Math.floor(now))
    if (this.#noteDeletes(batch, starts)) {
      stampBeforeStep(batch, starts, this.#last)
      this.#advance(0)
      this.#uncountedSteps++
      this.#noteDeletes(batch, starts)
    }
    stampCells(batch, 0, batch.count, this.#last)
  }

  #advance(now: number): void {
    this.#last = Math.max(now, this.#last + 1)
    if (this.#deleted?.size !== 0) this.#deleted = new Set()
  }

  /** Notes the columns that the batch deletes at the present time. True if one of its puts follows such a delete. */
  #noteDeletes(batch: CellBatch, starts: readonly number[]): boolean {
    const deleted = this.#deleted!
    let needsStep = deleted.size >= DELETED_COLUMNS_MAX
    for (let mutation = 0; mutation < starts.length - 1; mutation++) {
      const start = starts[mutation]!
      const end = starts[mutation + 1]!
      for (let cell = start; cell < end && deleted.size > 0 && !needsStep; cell++)
        needsStep = isTimedPut(batch, cell) && deleted.has(hashColumn(batch, cell))
      for (let cell = start; cell < end; cell++) {
        if (!batch.has(cell, Flag.Deleted)) continue
        // A marker with the timestamp of a cell that was just written, as `deleteCells` makes, hides the next put too.
        if (batch.has(cell, Flag.NeedsTime) || batch.timestamp(cell) === BigInt(this.#last))
          deleted.add(hashColumn(batch, cell))
      }
    }
    return needsStep
  }
}

function isTimedPut(batch: CellBatch, cell: number): boolean {
  return batch.has(cell, Flag.NeedsTime) && !batch.has(cell, Flag.Deleted)
}

function stampCells(batch: CellBatch, start: number, end: number, time: number): void {
  const high = Math.floor(time / WORD)
  const low = (time - high * WORD) | 0
  for (let cell = start; cell < end; cell++) {
    if (!batch.has(cell, Flag.NeedsTime)) continue
    const at = cell * Slot.Count
    batch.index[at + Slot.TimeHigh] = high
    batch.index[at + Slot.TimeLow] = low
    batch.index[at + Slot.Flags]! &= ~Flag.NeedsTime
  }
}

/**
 * Stamps the batch's delete markers, and the puts that they delete. The puts that are left get the next timestamp, so
 * they outlive every marker. A batch is applied at once, so no reader could have seen the others.
 */
function stampBeforeStep(batch: CellBatch, starts: readonly number[], time: number): void {
  const deletedLater = new Set<string>()
  for (let mutation = starts.length - 2; mutation >= 0; mutation--) {
    const start = starts[mutation]!
    const end = starts[mutation + 1]!
    for (let cell = start; cell < end; cell++) {
      if (batch.has(cell, Flag.NeedsTime) && batch.has(cell, Flag.Deleted)) deletedLater.add(columnKey(batch, cell))
    }
    for (let cell = start; cell < end && deletedLater.size > 0; cell++) {
      if (deletedLater.has(columnKey(batch, cell))) stampCells(batch, cell, cell + 1, time)
    }
  }
}

/** Equal only for cells with the same row, family, qualifier and label. */
export function columnKey({ bytes, index }: CellBatch, cell: number): string {
  const at = cell * Slot.Count
  const start = index[at]!
  const ends = [Slot.Family, Slot.Qualifier, Slot.Visibility].map((slot) => index[at + slot]! - start)
  return `${ends} ${bytes.toString('latin1', start, index[at + Slot.Value])}`
}

/** A collision costs one needless step. */
function hashColumn({ bytes, index }: CellBatch, cell: number): number {
  return hashBytes(bytes, index[cell * Slot.Count]!, index[cell * Slot.Count + Slot.Value]!)
}
