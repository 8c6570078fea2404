import { getHeapStatistics, setFlagsFromString } from 'node:v8'
import { runInNewContext } from 'node:vm'

const GARBAGE_BYTES_MAX: number = 12 * 1024 * 1024
const ATTEMPTS_MAX = 8

/**
 * Left to itself, V8 frees a thread's dead buffers only after another 64 MiB of them, and never while the thread idles.
 * A compaction thread's heap is small, so collecting it sooner takes a few milliseconds.
 */
export class BufferGarbage {
  readonly #collect: (() => void) | undefined = findCollector()
  #leastBytes = 0

  collectIfLarge(): void {
    const bytes = getHeapStatistics().external_memory
    // A collection frees its buffers in the background, so what it kept shows only later.
    this.#leastBytes = Math.min(this.#leastBytes, bytes)
    if (bytes - this.#leastBytes > GARBAGE_BYTES_MAX) this.collect()
  }

  collect(): void {
    this.#collect?.()
    this.#leastBytes = Number.POSITIVE_INFINITY
  }
}

/** The flag holds for the whole process. It is put back at once, which may thwart another thread that is starting. */
function findCollector(): (() => void) | undefined {
  let collect: (() => void) | undefined = globalThis.gc
  for (let attempt = 0; !collect && attempt < ATTEMPTS_MAX; attempt++) {
    setFlagsFromString('--expose-gc')
    collect = runInNewContext('globalThis.gc')
    setFlagsFromString('--no-expose-gc')
  }
  return collect
}
