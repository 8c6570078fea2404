import { readSync } from 'node:fs'
import type { Clock } from '../ports.js'

/** A read from the system's page cache takes a few microseconds. One that takes longer than this has waited. */
const QUICK_READ_MS = 0.05
/** The share of the time, and the most at a stretch, that the event loop may spend in reads that wait. */
const WAITING_SHARE = 0.02
const WAITING_MS_MAX = 20
/** One read that stalls must not turn this off for long. */
const DEBT_MS_MAX = 40

/**
 * Reads on the calling thread, which costs a tenth of a trip to the thread pool, but stalls the event loop whenever the
 * disk has to be asked. Nothing tells which it will be, so stalls are timed, and it declines while they are over budget.
 */
export class InlineReader {
  readonly #clock: Pick<Clock, 'monotonic'>
  #creditMs: number = WAITING_MS_MAX
  #creditedAt: number

  constructor(clock: Pick<Clock, 'monotonic'>) {
    this.#clock = clock
    this.#creditedAt = clock.monotonic()
  }

  /** False unless it has read all `length` bytes. */
  read(descriptor: number, offset: number, length: number, target: Buffer): boolean {
    const start = this.#clock.monotonic()
    this.#creditMs = Math.min(WAITING_MS_MAX, this.#creditMs + (start - this.#creditedAt) * WAITING_SHARE)
    this.#creditedAt = start
    if (this.#creditMs <= 0) return false
    try {
      return readSync(descriptor, target, 0, length, offset) === length
    } catch {
      return false
    } finally {
      const tookMs = this.#clock.monotonic() - start
      if (tookMs > QUICK_READ_MS) this.#creditMs = Math.max(-DEBT_MS_MAX, this.#creditMs - tookMs)
    }
  }
}
