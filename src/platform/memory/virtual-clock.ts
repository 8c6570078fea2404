import { assert } from '../../base/errors.js'
import type { Cancel, Clock } from '../ports.js'
import { systemClock } from '../system.js'
import { sleep } from '../time.js'
import { type Timer, TimerHeap } from './timer-heap.js'

const HOUR_MS: number = 60 * 60 * 1000
/** Ends a loop of zero-delay timers, which no bound on time would. */
const TIMERS_PER_INSTANT_MAX = 1_000_000

/** A clock that moves only when told to. Timers run by due time, then in the order that they were set. */
export class VirtualClock implements Clock {
  readonly #timers = new TimerHeap()
  readonly #epochMs: number
  #elapsedMs = 0
  #sequence = 0

  /** `epochMs` is the wall-clock time at which it starts. */
  constructor(epochMs: number = Date.UTC(2030, 0, 1)) {
    this.#epochMs = epochMs
  }

  get pendingTimers(): number {
    return this.#timers.size
  }

  now(): number {
    return this.#epochMs + Math.floor(this.#elapsedMs)
  }

  monotonic(): number {
    return this.#elapsedMs
  }

  after(delayMs: number, callback: () => void): Cancel {
    const dueMs = this.#elapsedMs + Math.max(delayMs || 0, 0)
    const timer: Timer = { dueMs, sequence: this.#sequence++, callback, index: -1 }
    this.#timers.add(timer)
    return () => this.#timers.remove(timer)
  }

  yield(): Promise<void> {
    return sleep(this, 0)
  }

  /** Moves to the next timer and runs it. False if there is none. */
  runNext(): boolean {
    const timer = this.#timers.first
    if (!timer) return false
    this.#timers.remove(timer)
    this.#elapsedMs = timer.dueMs
    timer.callback()
    return true
  }

  /** Runs timers until `work` settles, draining microtasks before each. Fails if it is stuck or needs over `limitMs`. */
  async runUntil<T>(work: Promise<T>, limitMs: number = HOUR_MS): Promise<T> {
    const deadlineMs = this.#elapsedMs + limitMs
    let settled = false
    const onSettled = (): void => {
      settled = true
    }
    work.then(onSettled, onSettled)
    for (let timersThisInstant = 0; ; this.runNext()) {
      // One turn of the real event loop empties the microtask queue.
      await systemClock.yield()
      if (settled) return work
      const next = this.#timers.first
      assert(next, 'The work is stuck: it has not settled and no timer is pending')
      assert(next.dueMs <= deadlineMs, `The work has not settled within ${limitMs} virtual ms`)
      timersThisInstant = next.dueMs === this.#elapsedMs ? timersThisInstant + 1 : 0
      assert(timersThisInstant < TIMERS_PER_INSTANT_MAX, 'The work spins without letting virtual time pass')
    }
  }

  /** Lets `durationMs` pass, running the timers that fall due. */
  advance(durationMs: number): Promise<void> {
    return this.runUntil(sleep(this, durationMs), durationMs)
  }
}
