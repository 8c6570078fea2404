import { LRUCache } from 'lru-cache'

/** What the key, the bookkeeping and the objects around a block's buffers take. */
const ENTRY_OVERHEAD_BYTES = 640

export interface Cacheable {
  /** The memory that keeping this alive holds on to. */
  readonly memoryBytes: number
}

/** Decoded blocks, least recently used first out, under a bound that may change at any time. */
export class BlockCache {
  readonly #bytesMax: () => number
  // The library's own bound is fixed, so `#trim` applies ours.
  readonly #entries = new LRUCache<string, Cacheable>({ maxSize: Number.MAX_SAFE_INTEGER })
  readonly #loading = new Map<string, Promise<Cacheable>>()
  #hits = 0
  #misses = 0

  constructor(bytesMax: () => number) {
    this.#bytesMax = bytesMax
  }

  get hits(): number {
    return this.#hits
  }

  get misses(): number {
    return this.#misses
  }

  /** Neither counts nor refreshes the entry. */
  has(key: string): boolean {
    return this.#entries.has(key)
  }

  /** Counts a hit; a miss is counted by the `load` that follows. The key must determine the type. */
  get<T extends Cacheable>(key: string): T | undefined {
    this.#trim()
    const value = this.#entries.get(key)
    if (value) this.#hits++
    return value as T | undefined
  }

  /** Concurrent loads of a key share one call of `read`. A failure is never remembered. */
  async load<T extends Cacheable>(key: string, keep: boolean, read: () => Promise<T>): Promise<T> {
    if (keep) this.#misses++
    let loading = this.#loading.get(key) as Promise<T> | undefined
    if (!loading) {
      loading = read().finally(() => this.#loading.delete(key))
      this.#loading.set(key, loading)
    }
    const value = await loading
    const size = value.memoryBytes + ENTRY_OVERHEAD_BYTES
    if (keep && size <= this.#bytesMax()) {
      this.#entries.set(key, value, { size })
      this.#trim()
    }
    return value
  }

  #trim(): void {
    const bytesMax = Math.max(0, this.#bytesMax())
    while (this.#entries.calculatedSize > bytesMax) this.#entries.pop()
  }
}
