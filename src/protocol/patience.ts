import { abortError } from '../base/errors.js'
import type { Refusal } from '../base/refusal.js'
import { LARGE_RETRY_AFTER_MS_MAX, RETRY_AFTER_MS_MAX } from '../platform/fair-queue.js'
import { randomId } from '../platform/ids.js'
import type { Clock, Random } from '../platform/ports.js'
import { sleep } from '../platform/time.js'

/** After this long a refusal for load goes to the caller, whose own time-out then decides. */
const LOAD_WAIT_MS_MAX = 5000
const JITTER = 0.5
const REPORT_EVERY_MS = 500
/** Callers who give up sooner than this are served best by a short queue. Those who wait longer must not fail. */
const OVERDUE_AFTER_MS = 20_000

/** What a request says of itself when it comes back. */
export interface Retry {
  /** A new name for each try. */
  readonly retry: string
  readonly overdue: true | undefined
}

/** How a user's client heeds refusals. Servers are never refused, and have none. */
export class Patience {
  readonly #clock: Clock
  readonly #random: Random
  readonly #lifetime: AbortSignal
  readonly #timeoutMs: number
  #refusedAt: number = Number.NEGATIVE_INFINITY
  #reportedAt: number = Number.NEGATIVE_INFINITY

  constructor(ports: { readonly clock: Clock; readonly random: Random }, lifetime: AbortSignal, timeoutMs: number) {
    this.#clock = ports.clock
    this.#random = ports.random
    this.#lifetime = lifetime
    this.#timeoutMs = timeoutMs
  }

  /** A slow answer now means a queue, not a dead server, and more copies of the request would only lengthen it. */
  get wasJustRefused(): boolean {
    return this.#clock.monotonic() - this.#refusedAt < 2 * RETRY_AFTER_MS_MAX
  }

  /** Whether to tell a server that a caller has given up between two tries. Once in a while is all that it needs. */
  mayReportGivingUp(): boolean {
    const now = this.#clock.monotonic()
    if (now - this.#reportedAt < REPORT_EVERY_MS) return false
    this.#reportedAt = now
    return true
  }

  newId(): string {
    return randomId(this.#random)
  }

  /** Makes the waits of one request. Each resolves when it is time to send again, or throws the refusal. */
  waiter(signal: AbortSignal | undefined, persistent: boolean): (refusal: Refusal) => Promise<Retry> {
    const loadWaitMsMax = persistent ? this.#timeoutMs : Math.min(this.#timeoutMs, LOAD_WAIT_MS_MAX)
    let leftMs = loadWaitMsMax
    return async (refusal) => {
      this.#refusedAt = this.#clock.monotonic()
      const waitMs = Math.min(refusal.retryAfterMs, LARGE_RETRY_AFTER_MS_MAX) * (1 + JITTER * this.#random.next())
      await this.#sleep(Math.ceil(refusal.overQuota ? waitMs : Math.min(waitMs, leftMs)), signal)
      leftMs = refusal.overQuota ? loadWaitMsMax : leftMs - waitMs
      if (leftMs <= 0) throw refusal
      const isOverdue = loadWaitMsMax - leftMs >= Math.min(OVERDUE_AFTER_MS, this.#timeoutMs / 3)
      return { retry: this.newId(), overdue: isOverdue || undefined }
    }
  }

  async #sleep(waitMs: number, signal: AbortSignal | undefined): Promise<void> {
    if (!signal) return sleep(this.#clock, waitMs, this.#lifetime)
    // Whoever gives a signal fires it when the connection ends, or else the next send fails.
    await sleep(this.#clock, waitMs, signal)
    if (this.#lifetime.aborted) throw abortError(this.#lifetime)
  }
}
