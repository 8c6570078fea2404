import { hashBytes } from '../data/bytes.js'
import { type CellBatch, Flag, Slot } from '../data/cell-batch.js'
import type { TabletRecord, TimeType } from '../metadata/tablet-record.js'

const WORD: number = 2 ** 32
const DELETED_COLUMNS_MAX = 65_536

/**
 * Gives out timestamps, which never go back. A delete hides a put of the same timestamp whichever came first, so with
 * millisecond time a put that follows a delete of its column moves the time on by one. Otherwise it would be lost.
 */
export class TabletTime {
  readonly type: TimeType
  #last: number
  /** Hashes of the columns deleted at `#last`. Undefined when they are not known, as after loading. */
  #deleted: Set<number> | undefined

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

  /** Fills in the timestamps of the cells that need one, in the batch's own index. */
  stamp(batch: CellBatch, starts: readonly number[], now: number): void {
    if (this.type === 'millis' && (now >= this.#last + 1 || !this.#deleted)) this.#advance(Math.floor(now))
    for (let mutation = 0; mutation < starts.length - 1; mutation++) {
      const start = starts[mutation]!
      const end = starts[mutation + 1]!
      if (this.type === 'logical') this.#last++
      else if (this.#wouldBeHidden(batch, start, end)) this.#advance(0)
      const high = Math.floor(this.#last / WORD)
      const low = (this.#last - high * WORD) | 0
      for (let cell = start; cell < end; cell++) {
        if (!batch.has(cell, Flag.NeedsTime)) continue
        const at = cell * Slot.Count
        batch.index[at + Slot.TimeHigh] = high
        batch.index[at + Slot.TimeLow] = low
        batch.index[at + Slot.Flags]! &= ~Flag.NeedsTime
        if (batch.has(cell, Flag.Deleted)) this.#deleted?.add(hashColumn(batch, cell))
      }
    }
  }

  #advance(now: number): void {
    this.#last = Math.max(now, this.#last + 1)
    if (this.#deleted?.size !== 0) this.#deleted = new Set()
  }

  #wouldBeHidden(batch: CellBatch, start: number, end: number): boolean {
    const deleted = this.#deleted!
    if (deleted.size === 0) return false
    if (deleted.size >= DELETED_COLUMNS_MAX) return true
    for (let cell = start; cell < end; cell++) {
      if (batch.has(cell, Flag.NeedsTime) && !batch.has(cell, Flag.Deleted) && deleted.has(hashColumn(batch, cell)))
        return true
    }
    return false
  }
}

/** A collision costs one needless millisecond. */
function hashColumn({ bytes, index }: CellBatch, cell: number): number {
  return hashBytes(bytes, index[cell * Slot.Count]!, index[cell * Slot.Count + Slot.Value]!)
}
