/** What the bookkeeping and the objects around a block's buffers take. */
const ENTRY_OVERHEAD_BYTES = 640

export interface Cacheable {
  /** The memory that keeping this alive holds on to. */
  readonly memoryBytes: number
  readonly onDrop?: () => void
}

interface Entry {
  readonly file: string
  readonly place: number
  readonly value: Cacheable
  older: Entry | undefined
  newer: Entry | undefined
}

/**
 * Blocks, least recently used first out, under a bound that may change at any time. A block is known by its file and a
 * number, which together determine its type. One joined string, as a library's cache needs, costs as much as a look-up.
 */
export class BlockCache {
  readonly #bytesMax: () => number
  readonly #files = new Map<string, Map<number, Entry>>()
  readonly #loading = new Map<string, Promise<Cacheable>>()
  #oldest: Entry | undefined
  #newest: Entry | undefined
  #bytes = 0
  #hits = 0
  #misses = 0

  constructor(bytesMax: () => number) {
    this.#bytesMax = bytesMax
  }

  get bytesMax(): number {
    return this.#bytesMax()
  }

  get bytes(): number {
    return this.#bytes
  }

  get hits(): number {
    return this.#hits
  }

  get misses(): number {
    return this.#misses
  }

  /** Neither counts nor refreshes the entry. */
  has(file: string, place: number): boolean {
    return this.#files.get(file)?.has(place) === true
  }

  /** Counts a hit; a miss is counted by the `load` that follows. */
  get<T extends Cacheable>(file: string, place: number): T | undefined {
    this.trim()
    const entry = this.#files.get(file)?.get(place)
    if (!entry) return undefined
    this.#hits++
    if (entry !== this.#newest) {
      this.#unlink(entry)
      this.#link(entry)
    }
    return entry.value as T
  }

  /** Concurrent loads of a block share one call of `read`. A failure is never remembered. */
  async load<T extends Cacheable>(file: string, place: number, keep: boolean, read: () => Promise<T>): Promise<T> {
    if (keep) this.#misses++
    const key = `${place} ${file}`
    let loading = this.#loading.get(key) as Promise<T> | undefined
    if (!loading) {
      loading = read().finally(() => this.#loading.delete(key))
      this.#loading.set(key, loading)
    }
    const value = await loading
    if (keep) this.add(file, place, value)
    return value
  }

  /** False if the block is too large to keep, or is there already. */
  add(file: string, place: number, value: Cacheable): boolean {
    const bytes = value.memoryBytes + ENTRY_OVERHEAD_BYTES
    if (bytes > this.#bytesMax() || this.has(file, place)) return false
    this.trim(bytes)
    const entry: Entry = { file, place, value, older: undefined, newer: undefined }
    const entries = this.#files.get(file)
    if (entries) entries.set(place, entry)
    else this.#files.set(file, new Map([[place, entry]]))
    this.#link(entry)
    this.#bytes += bytes
    return true
  }

  /** For memory that an entry takes on later. It must give that back when it is dropped. */
  charge(bytes: number): void {
    this.#bytes += bytes
  }

  /** For a block that was looked for inside an entry. */
  count(outcome: 'hit' | 'miss'): void {
    if (outcome === 'hit') this.#hits++
    else this.#misses++
  }

  trim(roomBytes = 0): void {
    const bytesMax = this.#bytesMax() - roomBytes
    while (this.#oldest && this.#bytes > bytesMax) this.#drop(this.#oldest)
  }

  #drop(entry: Entry): void {
    const entries = this.#files.get(entry.file)!
    entries.delete(entry.place)
    if (entries.size === 0) this.#files.delete(entry.file)
    this.#unlink(entry)
    this.#bytes -= entry.value.memoryBytes + ENTRY_OVERHEAD_BYTES
    entry.value.onDrop?.()
  }

  #link(entry: Entry): void {
    entry.older = this.#newest
    if (this.#newest) this.#newest.newer = entry
    else this.#oldest = entry
    this.#newest = entry
  }

  #unlink(entry: Entry): void {
    const { older, newer } = entry
    if (older) older.newer = newer
    else this.#oldest = newer
    if (newer) newer.older = older
    else this.#newest = older
    entry.older = undefined
    entry.newer = undefined
  }
}
