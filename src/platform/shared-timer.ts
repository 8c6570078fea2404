import type { Cancel, Clock } from './ports.js'

interface Waiter {
  readonly dueAt: number
  readonly callback: () => void
  /** In the list of waiters, or -1. */
  position: number
}

/**
 * Time-outs that are nearly always cancelled, on one timer of the clock: setting and clearing one for each would be a
 * tenth of a cached read. That timer outlasts its waiters, so it suits only a clock that keeps no process alive, or a
 * process that its owner ends.
 */
export class SharedTimer {
  readonly #clock: Clock
  readonly #waiters: Waiter[] = []
  #firesAt: number = Number.POSITIVE_INFINITY
  #cancel: Cancel | undefined

  constructor(clock: Clock) {
    this.#clock = clock
  }

  after(delayMs: number, callback: () => void): Cancel {
    const waiter = { dueAt: this.#clock.monotonic() + delayMs, callback, position: this.#waiters.length }
    this.#waiters.push(waiter)
    if (waiter.dueAt < this.#firesAt) this.#set(waiter.dueAt)
    return () => this.#remove(waiter)
  }

  /** Cancels every time-out, and the clock's timer. */
  stop(): void {
    for (const waiter of this.#waiters.splice(0)) waiter.position = -1
    this.#cancel?.()
    this.#firesAt = Number.POSITIVE_INFINITY
  }

  #remove(waiter: Waiter): boolean {
    if (waiter.position < 0) return false
    const last = this.#waiters.pop()!
    if (last !== waiter) this.#waiters[waiter.position] = last
    last.position = waiter.position
    waiter.position = -1
    return true
  }

  #set(firesAt: number): void {
    this.#cancel?.()
    this.#firesAt = firesAt
    this.#cancel = this.#clock.after(Math.max(0, firesAt - this.#clock.monotonic()), () => this.#fire())
  }

  #fire(): void {
    const now = Math.max(this.#firesAt, this.#clock.monotonic())
    this.#firesAt = Number.POSITIVE_INFINITY
    let next = Number.POSITIVE_INFINITY
    for (const waiter of this.#waiters.toSorted((a, b) => a.dueAt - b.dueAt)) {
      if (waiter.dueAt > now) next = Math.min(next, waiter.dueAt)
      else if (this.#remove(waiter)) waiter.callback()
    }
    if (next < this.#firesAt) this.#set(next)
  }
}
