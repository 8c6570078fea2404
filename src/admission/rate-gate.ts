import type { MoraineError } from '../base/errors.js'
import { Refusal } from '../base/refusal.js'
import { FairQueue, type Ticket } from '../platform/fair-queue.js'
import type { Cancel, Clock } from '../platform/ports.js'

/** The longest sleep, so that waiters soon notice a quota that has been raised. */
const WAKE_MS_MAX = 100

/** For each second. Infinity is no limit. */
export interface Rates {
  readonly requests: number
  readonly bytes: number
}

/** A token bucket that holds one second's worth, and can go into debt. */
class Bucket {
  #perMs: number = Number.POSITIVE_INFINITY
  #balance: number = Number.POSITIVE_INFINITY

  get debtMs(): number {
    return this.#balance >= 0 ? 0 : -this.#balance / this.#perMs
  }

  refill(elapsedMs: number, perSecond: number): void {
    this.#perMs = perSecond / 1000
    this.#balance = Number.isFinite(perSecond)
      ? Math.min(perSecond, this.#balance + elapsedMs * this.#perMs)
      : perSecond
  }

  take(amount: number): void {
    this.#balance -= amount
  }
}

function bytesOf({ bytes, replyBytes = 0 }: Ticket): number {
  return bytes + replyBytes
}

/**
 * Holds one account to its rates. A request passes while the account is not in debt, whatever its own size, so none is
 * too large to pass, and those that follow wait until it is paid for.
 */
export class RateGate {
  readonly #clock: Clock
  readonly #queue: FairQueue
  readonly #requests = new Bucket()
  readonly #bytes = new Bucket()
  #rates: Rates = { requests: Number.POSITIVE_INFINITY, bytes: Number.POSITIVE_INFINITY }
  #filledAt: number
  #cancelWake: Cancel | undefined

  /** `account` reads like `User ann`. */
  constructor(clock: Clock, account: () => string) {
    this.#clock = clock
    this.#filledAt = clock.monotonic()
    this.#queue = new FairQueue(clock, {
      waitMs: 200,
      laneMax: 1024,
      totalMax: 4096,
      closedMs: () => this.#debtMs(),
      costMs: (ticket) => 1000 * Math.max(1 / this.#rates.requests, bytesOf(ticket) / this.#rates.bytes),
      refusal: (retryAfterMs) =>
        new Refusal(`${account()} is over quota.requests.rate or quota.bytes.rate`, retryAfterMs, true),
    })
  }

  /** Charges a request and the ticket's bytes. Gives undefined if it need not wait. */
  pass(rates: Rates, ticket: Ticket): Promise<void> | undefined {
    this.#rates = rates
    if (this.#debtMs() === 0 && this.#queue.size === 0) return void this.#charge(ticket)
    const turn = this.#queue.wait(ticket)
    if (!this.#cancelWake) this.#wake()
    return turn
  }

  /** For what is known only afterwards. A negative amount is a refund. */
  chargeBytes(bytes: number): void {
    this.#bytes.take(bytes)
  }

  close(error: MoraineError): void {
    this.#queue.clear(error)
    this.#cancelWake?.()
  }

  #charge(ticket: Ticket): void {
    this.#requests.take(1)
    this.#bytes.take(bytesOf(ticket))
  }

  #debtMs(): number {
    const now = this.#clock.monotonic()
    this.#requests.refill(now - this.#filledAt, this.#rates.requests)
    this.#bytes.refill(now - this.#filledAt, this.#rates.bytes)
    this.#filledAt = now
    return Math.max(this.#requests.debtMs, this.#bytes.debtMs)
  }

  #wake(): void {
    this.#cancelWake = undefined
    while (this.#debtMs() === 0) {
      const started = this.#queue.startNext()
      if (!started) return
      this.#charge(started)
    }
    if (this.#queue.size > 0)
      this.#cancelWake = this.#clock.after(Math.min(WAKE_MS_MAX, Math.ceil(this.#debtMs())), () => this.#wake())
  }
}
