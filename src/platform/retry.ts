import * as EffectClock from 'effect/Clock'
import * as Duration from 'effect/Duration'
import * as Effect from 'effect/Effect'
import * as Schedule from 'effect/Schedule'
import * as Scheduler from 'effect/Scheduler'
import { ignore } from '../base/async.js'
import { isTransient, throwIfAborted } from '../base/errors.js'
import type { Clock } from './ports.js'
import { sleep } from './time.js'

const FIRST_DELAY_MS = 2
const GROWTH = 1.6
/** Low, because it adds to every fail-over. */
const DELAY_MS_MAX = 200

/** The wait after `failures` failures in a row, for machines that back off in a state of their own. */
export function backoffMs(failures: number, delayMsMax: number = DELAY_MS_MAX): number {
  return Math.ceil(Math.min(delayMsMax, FIRST_DELAY_MS * GROWTH ** (failures - 1)))
}

export interface RetryPolicy {
  /** No attempt starts after this long. It may be infinite only where `signal` ends with the caller's lease. */
  readonly timeoutMs: number
  readonly signal?: AbortSignal | undefined
  /** Default: transient errors. */
  readonly when?: (error: unknown) => boolean
}

/** Repeats an idempotent attempt with back-off, and throws its last error. It never abandons a running attempt. */
export async function retry<T>(clock: Clock, policy: RetryPolicy, attempt: () => Promise<T>): Promise<T> {
  const { signal, when = isTransient } = policy
  const deadline = clock.monotonic() + policy.timeoutMs
  const worthRetrying = (error: unknown): boolean => when(error) && !signal?.aborted && clock.monotonic() < deadline
  const checkedAttempt = async (): Promise<T> => {
    throwIfAborted(signal)
    return attempt()
  }
  // Most calls succeed at once, and need no fiber.
  try {
    return await checkedAttempt()
  } catch (error) {
    if (!worthRetrying(error)) throw error
  }
  const schedule = Schedule.min([Schedule.exponential(FIRST_DELAY_MS, GROWTH), Schedule.spaced(DELAY_MS_MAX)])
  await sleep(clock, FIRST_DELAY_MS, signal)
  return Effect.runPromise(
    Effect.tryPromise({ try: checkedAttempt, catch: (error) => error }).pipe(
      Effect.retry({ schedule, while: worthRetrying }),
      Effect.provideService(EffectClock.Clock, effectClock(clock, signal)),
      // Effect would yield through the real event loop, which the simulation cannot order.
      Effect.provideService(Scheduler.PreventSchedulerYield, true),
    ),
  )
}

function effectClock(clock: Clock, signal: AbortSignal | undefined): EffectClock.Clock {
  const millis = (): number => Math.floor(clock.monotonic())
  const nanos = (): bigint => BigInt(millis()) * 1_000_000n
  return {
    currentTimeMillisUnsafe: millis,
    currentTimeMillis: Effect.sync(millis),
    currentTimeNanosUnsafe: nanos,
    currentTimeNanos: Effect.sync(nanos),
    monotonicTimeNanosUnsafe: nanos,
    monotonicTimeNanos: Effect.sync(nanos),
    sleep: (duration) =>
      Effect.promise(() => sleep(clock, Math.ceil(Duration.toMillis(duration)), signal).catch(ignore)),
  }
}
