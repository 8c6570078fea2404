import { LRUCache } from 'lru-cache'
import type { Clock } from '../platform/ports.js'

const KEPT_MAX = 32

/** However many pages ask, the cluster is asked once in each period. A failure is shared as an answer is. */
export class Answers {
  readonly #clock: Clock
  readonly #periodMs: number
  readonly #kept = new LRUCache<string, { readonly answer: Promise<unknown>; until: number }>({ max: KEPT_MAX })

  constructor(clock: Clock, periodMs: number) {
    this.#clock = clock
    this.#periodMs = periodMs
  }

  /** The key must determine the type. */
  get<T>(key: string, ask: () => Promise<T>): Promise<T> {
    const known = this.#kept.get(key)
    if (known && this.#clock.monotonic() < known.until) return known.answer as Promise<T>
    const answer = ask().finally(() => {
      entry.until = this.#clock.monotonic() + this.#periodMs
    })
    const entry = { answer, until: Number.POSITIVE_INFINITY }
    this.#kept.set(key, entry)
    return answer
  }
}
