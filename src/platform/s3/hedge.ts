import type { Clock } from '../ports.js'

const WAIT_MS_MIN = 200
/** A read has stalled once it has taken this many times as long as usual. */
const USUAL_TIMES = 4
const BYTES_PER_MS = 10_000
/** A store that is slow for everyone gets at most this share of reads a second time, after a first few. */
const HEDGES_PER_READ = 0.05
const HEDGES_SAVED_MAX = 10

/** Sends a read a second time if it stalls, as one in a few hundred does in a cloud, and takes the first answer. */
export class Hedge {
  readonly #clock: Clock
  #usualMs = 0
  #hedges: number = HEDGES_SAVED_MAX

  constructor(clock: Clock) {
    this.#clock = clock
  }

  /** The signal fires for a copy that is no longer needed. It fails once every copy has, with the last one's error. */
  run<T>(sizeBytes: number, send: (signal: AbortSignal, isHedge: boolean) => Promise<T>): Promise<T> {
    const clock = this.#clock
    const startedAt = clock.monotonic()
    const transferMs = sizeBytes / BYTES_PER_MS
    const needless = new AbortController()
    this.#hedges = Math.min(HEDGES_SAVED_MAX, this.#hedges + HEDGES_PER_READ)
    return new Promise<T>((resolve, reject) => {
      let running = 0
      const start = (isHedge: boolean): void => {
        running++
        send(needless.signal, isHedge).then(
          (value) => {
            cancel()
            this.#usualMs += (Math.max(0, clock.monotonic() - startedAt - transferMs) - this.#usualMs) / 16
            resolve(value)
            if (--running > 0) needless.abort()
          },
          (error: unknown) => {
            cancel()
            if (--running === 0) reject(error)
          },
        )
      }
      const cancel = clock.after(Math.max(WAIT_MS_MIN, USUAL_TIMES * this.#usualMs) + transferMs, () => {
        if (this.#hedges < 1) return
        this.#hedges--
        start(true)
      })
      start(false)
    })
  }
}
