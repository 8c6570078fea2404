import { abortError } from '../base/errors.js'
import type { Cancel, Clock } from './ports.js'

/**
 * Lets a few tasks run at once, in the order asked, but never lets stuck ones block the rest: when no turn has ended for
 * `patienceMs` while others wait, the running tasks cease to count.
 */
export class Turns {
  readonly #clock: Clock
  readonly #atOnce: number
  readonly #patienceMs: number
  readonly #running = new Set<object>()
  readonly #waiting = new Set<() => void>()
  #movedAt = 0
  #cancelTimer: Cancel | undefined

  constructor(clock: Clock, atOnce: number, patienceMs: number) {
    this.#clock = clock
    this.#atOnce = atOnce
    this.#patienceMs = patienceMs
  }

  get isIdle(): boolean {
    return this.#running.size + this.#waiting.size === 0
  }

  async run<T>(task: () => Promise<T>, signal?: AbortSignal): Promise<T> {
    const turn = {}
    if (this.#waiting.size === 0 && this.#running.size < this.#atOnce) this.#running.add(turn)
    else await this.#wait(turn, signal)
    try {
      return await task()
    } finally {
      if (this.#running.delete(turn)) this.#admit()
    }
  }

  #wait(turn: object, signal: AbortSignal | undefined): Promise<void> {
    return new Promise((resolve, reject) => {
      if (signal?.aborted) return reject(abortError(signal))
      const leave = (): void => {
        this.#waiting.delete(start)
        this.#watch()
        reject(abortError(signal!))
      }
      const start = (): void => {
        signal?.removeEventListener('abort', leave)
        this.#running.add(turn)
        resolve()
      }
      signal?.addEventListener('abort', leave, { once: true })
      if (this.#waiting.size === 0) this.#movedAt = this.#clock.monotonic()
      this.#waiting.add(start)
      this.#watch()
    })
  }

  #admit(): void {
    for (const start of this.#waiting) {
      if (this.#running.size >= this.#atOnce) break
      this.#waiting.delete(start)
      this.#movedAt = this.#clock.monotonic()
      start()
    }
    this.#watch()
  }

  /** A timer runs only while someone waits, so that it keeps no finished program alive. */
  #watch(): void {
    if (this.#waiting.size === 0) {
      this.#cancelTimer?.()
      this.#cancelTimer = undefined
      return
    }
    const movedAt = this.#movedAt
    this.#cancelTimer ??= this.#clock.after(this.#patienceMs, () => {
      this.#cancelTimer = undefined
      if (this.#movedAt === movedAt) this.#running.clear()
      this.#admit()
    })
  }
}
