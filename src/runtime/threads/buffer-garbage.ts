import { getHeapStatistics, setFlagsFromString } from 'node:v8'
import { runInNewContext } from 'node:vm'

const ATTEMPTS_MAX = 8

/** Without an argument it collects the whole heap. */
type Collector = (options?: { type: 'minor' }) => void

/** Collects a thread's garbage once its buffers have grown by some bytes, which is sooner than V8 would. */
export class BufferGarbage {
  readonly #collect: Collector | undefined = findCollector()
  readonly #reach: 'young' | 'all'
  readonly #growthBytesMax: number
  #leastBytes: number = Number.POSITIVE_INFINITY

  constructor(reach: 'young' | 'all', growthBytesMax: number) {
    this.#reach = reach
    this.#growthBytesMax = growthBytesMax
  }

  collectIfLarge(): void {
    const bytes = getHeapStatistics().external_memory
    // A collection frees its buffers in the background, so what it kept shows only later.
    this.#leastBytes = Math.min(this.#leastBytes, bytes)
    if (bytes - this.#leastBytes > this.#growthBytesMax) this.collect()
  }

  collect(): void {
    if (this.#reach === 'young') this.#collect?.({ type: 'minor' })
    else this.#collect?.()
    this.#leastBytes = Number.POSITIVE_INFINITY
  }
}

/** The flag holds for the whole process. It is put back at once, which may thwart another thread that is starting. */
function findCollector(): Collector | undefined {
  let collect = globalThis.gc as Collector | undefined
  for (let attempt = 0; !collect && attempt < ATTEMPTS_MAX; attempt++) {
    setFlagsFromString('--expose-gc')
    collect = runInNewContext('globalThis.gc')
    setFlagsFromString('--no-expose-gc')
  }
  return collect
}
