import { createHash } from 'node:crypto'
import { LRUCache } from 'lru-cache'
import { atMost } from '../base/lru.js'
import type { Clock } from '../platform/ports.js'

const REMEMBERED_MAX = 1024
/** Long enough for a client that timed out just before the answer to ask again. */
const KEPT_MS = 5000

/**
 * Lets a resend join the work that its first copy began, so that a machine on which a hash outlasts a client's wait
 * still gets logins done. The client's random id is part of the key: if any equal request could join, a guess at a
 * password could be tested against a login under way, past the throttle.
 */
export class JoinedWork<T> {
  readonly #clock: Clock
  readonly #works = new LRUCache<string, { readonly result: Promise<T>; keptUntil: number }>(atMost(REMEMBERED_MAX))

  constructor(clock: Clock) {
    this.#clock = clock
  }

  /** Without an id, as from a client of 0.1.0, nothing is shared. A failure or an undefined result is not kept. */
  run(id: string | undefined, inputs: readonly string[], work: () => Promise<T>): Promise<T> {
    if (id === undefined) return work()
    const key = createHash('sha256')
      .update(JSON.stringify([id, inputs]))
      .digest('base64')
    const known = this.#works.get(key)
    if (known && this.#clock.monotonic() < known.keptUntil) return known.result
    const entry = { result: work(), keptUntil: Number.POSITIVE_INFINITY }
    this.#works.set(key, entry)
    const end = (value?: T): void => {
      if (value === undefined) this.#works.delete(key)
      else entry.keptUntil = this.#clock.monotonic() + KEPT_MS
    }
    entry.result.then(end, () => end())
    return entry.result
  }
}
