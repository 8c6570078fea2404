import { LRUCache } from 'lru-cache'
import { Limiter } from '../base/async.js'
import { MoraineError } from '../base/errors.js'
import { atMost } from '../base/lru.js'
import type { Clock } from '../platform/ports.js'

const FREE_FAILURES = 5
const FIRST_PAUSE_MS = 250
const PAUSE_MS_MAX = 4000
const FORGET_AFTER_MS = 60_000
const NAMES_MAX = 10_000
const WAITING_MAX = 8

/**
 * Bounds the work on passwords: one at a time, and fewer and fewer for a name that keeps failing. What it turns away
 * gets BUSY, which clients retry, so a pause delays the right password and never refuses it.
 */
export class Throttle {
  readonly #clock: Clock
  readonly #turns = new Limiter(1)
  readonly #failures = new LRUCache<string, { readonly count: number; readonly at: number }>(atMost(NAMES_MAX))

  constructor(clock: Clock) {
    this.#clock = clock
  }

  async run<T>(work: () => Promise<T>): Promise<T> {
    if (this.#turns.waiting >= WAITING_MAX) throw new MoraineError('BUSY', 'The server has too many passwords to check')
    return this.#turns.run(work)
  }

  /** An attempt that gives undefined has failed. */
  async attempt<T>(name: string, check: () => Promise<T | undefined>): Promise<T | undefined> {
    this.#requireRested(name)
    return this.run(async () => {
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
    if (count >= FREE_FAILURES && restedMs < Math.min(PAUSE_MS_MAX, FIRST_PAUSE_MS * 2 ** (count - FREE_FAILURES)))
      throw new MoraineError('BUSY', 'Too many logins under this name have failed. Try again in a few seconds.')
    return restedMs < FORGET_AFTER_MS ? count : 0
  }
}
