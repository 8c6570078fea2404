// The only readers of the machine's clock and random source.
import { randomBytes } from 'node:crypto'
import type { Clock, Random } from './ports.js'

const TIMER_MS_MAX: number = 2 ** 31 - 1

function makeClock(keepsProcessAlive: boolean): Clock {
  return {
    now: () => Date.now(),
    monotonic: () => performance.now(),
    after(delayMs, callback) {
      const timer = setTimeout(callback, Math.min(delayMs, TIMER_MS_MAX))
      if (!keepsProcessAlive) timer.unref()
      return () => clearTimeout(timer)
    },
    yield: () => new Promise((resolve) => setImmediate(resolve)),
  }
}

export const systemClock: Clock = makeClock(true)

/** For embedded servers: their housekeeping must not keep a finished program running. */
export const backgroundClock: Clock = makeClock(false)

export const systemRandom: Random = { next: () => Math.random(), bytes: (length) => randomBytes(length) }
