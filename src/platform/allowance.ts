import { LRUCache } from 'lru-cache'
import { atMost } from '../base/lru.js'
import type { Clock } from './ports.js'

const KEYS_MAX = 1024

/** A token bucket for each key. */
export class Allowance {
  readonly #clock: Clock
  readonly #burstSeconds: number
  readonly #buckets = new LRUCache<string, { readonly left: number; readonly at: number }>(atMost(KEYS_MAX))

  constructor(clock: Clock, burstSeconds: number) {
    this.#clock = clock
    this.#burstSeconds = burstSeconds
  }

  /** False, and nothing is taken, if the key has less than that left. */
  take(key: string, amount: number, perSecond: number): boolean {
    const at = this.#clock.monotonic()
    const full = perSecond * this.#burstSeconds
    const bucket = this.#buckets.get(key)
    const left = bucket ? Math.min(full, bucket.left + ((at - bucket.at) * perSecond) / 1000) : full
    if (left < amount) return false
    this.#buckets.set(key, { left: left - amount, at })
    return true
  }
}
