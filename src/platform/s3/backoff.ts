import { isTransient } from '../../base/errors.js'
import type { Clock, Random } from '../ports.js'
import { sleep } from '../time.js'
import { S3Refusal } from './errors.js'

/** A server that answers with an error is asking for less load. One that is silent may only be starting. */
const AFTER_ANSWER = { firstMs: 200, longestMs: 5000 }
const AFTER_SILENCE = { firstMs: 20, longestMs: 1000 }

/**
 * The retries of all calls to one bucket. Every layer above also tries again when a call fails, and much sooner. So the
 * bucket remembers: until something succeeds, a new call goes on with the long waits at which the last one gave up, and
 * no call sends anything while a `Retry-After` runs.
 */
export class Backoff {
  readonly #clock: Clock
  readonly #random: Random
  readonly #patienceMs: number
  readonly #signal: AbortSignal
  #inheritedFailures = 0
  #hold: { readonly until: number; readonly error: unknown } | undefined

  constructor(clock: Clock, random: Random, patienceMs: number, signal: AbortSignal) {
    this.#clock = clock
    this.#random = random
    this.#patienceMs = patienceMs
    this.#signal = signal
  }

  /** Repeats an idempotent attempt, and throws its last error. */
  async run<T>(attempt: (isRetry: boolean) => Promise<T>): Promise<T> {
    const clock = this.#clock
    const deadline = clock.monotonic() + this.#patienceMs
    for (let failures = 0; ; failures++) {
      while (this.#hold && clock.monotonic() < this.#hold.until) {
        if (this.#hold.until > deadline) throw this.#hold.error
        await sleep(clock, this.#hold.until - clock.monotonic() + this.#jittered(AFTER_ANSWER.firstMs), this.#signal)
      }
      try {
        const result = await attempt(failures > 0 || this.#inheritedFailures > 0)
        this.#inheritedFailures = 0
        return result
      } catch (error) {
        const isAnswer = error instanceof S3Refusal
        if (isAnswer && !isTransient(error)) this.#inheritedFailures = 0
        if (!isTransient(error)) throw error
        const now = clock.monotonic()
        if (isAnswer && now + error.retryAfterMs > Math.max(now, this.#hold?.until ?? 0))
          this.#hold = { until: now + error.retryAfterMs, error }
        const level = Math.max(failures, this.#inheritedFailures)
        const { firstMs, longestMs } = isAnswer ? AFTER_ANSWER : AFTER_SILENCE
        const waitMs = this.#jittered(Math.min(longestMs, firstMs * 2 ** level))
        if (now + waitMs > deadline) {
          this.#inheritedFailures = Math.max(level, 1)
          throw error
        }
        await sleep(clock, waitMs, this.#signal)
      }
    }
  }

  /** Calls that failed together must not come back together. */
  #jittered(waitMs: number): number {
    return (waitMs * (1 + this.#random.next())) / 2
  }
}
