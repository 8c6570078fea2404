import { deferred, ignore } from '../../base/async.js'
import type { Cancel, Clock } from '../ports.js'

/** Short enough to reach every member of five within the shortest lease. */
const SLOW_MS = 300

interface Members {
  readonly count: number
  /** No attempt starts after this long. */
  readonly timeoutMs: number
  /** Any other error is as final as an answer. */
  isOutage(error: unknown): boolean
}

/**
 * Asks each member as soon as the one before it fails or is slow, since one that is paused or cut off says nothing.
 * While it waits for such a member, it asks those again that failed: they may have elected a leader since.
 */
export function firstAnswer<T>(
  clock: Clock,
  { count, timeoutMs, isOutage }: Members,
  attempt: (turn: number) => Promise<T>,
): Promise<{ turn: number; answer: T }> {
  const outcome = deferred<{ turn: number; answer: T }>()
  const deadline = clock.monotonic() + timeoutMs
  const idle = Array.from({ length: count }, (_, turn) => turn)
  let asked = 0
  let settled = false
  let cancelTimer: Cancel = ignore
  const askNext = (): void => {
    cancelTimer()
    if (settled || (asked >= count && clock.monotonic() >= deadline)) return
    if (count > 1) cancelTimer = clock.after(SLOW_MS, askNext)
    const turn = idle.shift()
    if (turn === undefined) return
    asked++
    attempt(turn).then(
      (answer) => outcome.resolve({ turn, answer }),
      (error: unknown) => {
        idle.push(turn)
        if (isOutage(error) && asked < count) askNext()
        else if (!isOutage(error) || idle.length === count) outcome.reject(error)
      },
    )
  }
  askNext()
  return outcome.promise.finally(() => {
    settled = true
    cancelTimer()
  })
}
