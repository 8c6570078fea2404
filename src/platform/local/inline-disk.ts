import { readSync, writevSync } from 'node:fs'
import type { Clock } from '../ports.js'

/** A read from the system's page cache takes a few microseconds. One that takes longer than this has waited. */
const QUICK_READ_MS = 0.05
/** A synced write that takes longer than this costs the event loop more than the thread pool would. */
const QUICK_WRITE_MS = 0.4
/** The share of the time, and the most at a stretch, that the event loop may spend in calls that wait. */
const WAITING_SHARE = 0.02
const WAITING_MS_MAX = 20
/** What a quick call saves the event loop. On a busy machine that pays for the calls which only waited for a core. */
const SAVED_MS = 0.02
/** One call that stalls must not turn this off for long. */
const DEBT_MS_MAX = 40

/**
 * Reads and writes on the calling thread, which costs a tenth of a trip to the thread pool, but stalls the event loop whenever the
 * disk has to be asked. Nothing tells which it will be, so stalls are timed, and it declines while they are over budget.
 */
export class InlineDisk {
  readonly #clock: Pick<Clock, 'monotonic'>
  #creditMs: number = WAITING_MS_MAX
  #creditedAt: number

  constructor(clock: Pick<Clock, 'monotonic'>) {
    this.#clock = clock
    this.#creditedAt = clock.monotonic()
  }

  /** False unless it has read all `length` bytes. */
  read(descriptor: number, offset: number, length: number, target: Buffer): boolean {
    return this.attempt(() => readSync(descriptor, target, 0, length, offset)) === length
  }

  /** For a call that should be as quick as a read. Undefined if it declines, or if the call fails. */
  attempt(call: () => number): number | undefined {
    try {
      return this.#ifAffordable(QUICK_READ_MS, call)
    } catch {
      return undefined
    }
  }

  /** Gives how many bytes it has written, which is none if it declines. It throws the system's errors. */
  write(descriptor: number, offset: number, chunks: readonly Buffer[]): number {
    return this.#ifAffordable(QUICK_WRITE_MS, () => writevSync(descriptor, chunks, offset)) ?? 0
  }

  #ifAffordable(quickMs: number, call: () => number): number | undefined {
    const start = this.#clock.monotonic()
    this.#creditMs = Math.min(WAITING_MS_MAX, this.#creditMs + (start - this.#creditedAt) * WAITING_SHARE)
    this.#creditedAt = start
    if (this.#creditMs <= 0) return undefined
    try {
      return call()
    } finally {
      const tookMs = this.#clock.monotonic() - start
      if (tookMs > quickMs) this.#creditMs = Math.max(-DEBT_MS_MAX, this.#creditMs - tookMs)
      else this.#creditMs += SAVED_MS
    }
  }
}
