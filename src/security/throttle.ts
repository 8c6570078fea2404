import { LRUCache } from 'lru-cache'
import { atMost } from '../base/lru.js'
import { Refusal } from '../base/refusal.js'
import { FairQueue, type LaneId } from '../platform/fair-queue.js'
import type { Clock } from '../platform/ports.js'

const FREE_FAILURES = 5
const FIRST_PAUSE_MS = 250
const PAUSE_MS_MAX = 4000
const FORGET_AFTER_MS = 60_000
const NAMES_MAX = 10_000
const WAITING_MAX = 8
/** It leaves time for the hash itself before the client stops waiting. */
const WAIT_MS_MAX = 1000

/**
 * Bounds the work on passwords: one at a time, and fewer and fewer for a name that keeps failing. What it turns away
 * gets BUSY, which clients retry, so a pause delays the right password and never refuses it.
 */
export class Throttle {
  readonly #clock: Clock
  readonly #queue: FairQueue
  readonly #failures = new LRUCache<string, { readonly count: number; readonly at: number }>(atMost(NAMES_MAX))
  #isRunning = false

  constructor(clock: Clock) {
    this.#clock = clock
    this.#queue = new FairQueue(clock, {
      waitMs: WAIT_MS_MAX,
      laneMax: WAITING_MAX,
      totalMax: 8 * WAITING_MAX,
      refusal: (retryAfterMs) => new Refusal('The server has too many passwords to check', retryAfterMs),
    })
  }

  async run<T>(lane: LaneId, work: () => Promise<T>): Promise<T> {
    if (this.#isRunning)
      await this.#queue.wait({ lane, standing: 'new', bytes: 0, until: this.#clock.monotonic() + WAIT_MS_MAX })
    this.#isRunning = true
    try {
      return await work()
    } finally {
      this.#isRunning = this.#queue.startNext() !== undefined
    }
  }

  /** An attempt that gives undefined has failed. */
  async attempt<T>(lane: LaneId, name: string, check: () => Promise<T | undefined>): Promise<T | undefined> {
    this.#requireRested(name)
    return this.run(lane, async () => {
      // Those ahead in the queue may have failed since.
      const count = this.#requireRested(name)
      const result = await check()
      if (result === undefined) this.#failures.set(name, { count: count + 1, at: this.#clock.monotonic() })
      else this.#failures.delete(name)
      return result
    })
  }

  /** Gives the number of recent failures. */
  #requireRested(name: string): number {
    const { count, at } = this.#failures.get(name) ?? { count: 0, at: 0 }
    const restedMs = this.#clock.monotonic() - at
    const leftMs = Math.min(PAUSE_MS_MAX, FIRST_PAUSE_MS * 2 ** (count - FREE_FAILURES)) - restedMs
    if (count >= FREE_FAILURES && leftMs > 0)
      throw new Refusal('Too many logins under this name have failed. Try again in a few seconds.', leftMs)
    return restedMs < FORGET_AFTER_MS ? count : 0
  }
}
