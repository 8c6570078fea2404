import { isTransient, type MoraineError, toMoraineError } from '../base/errors.js'
import type { Clock } from '../platform/ports.js'
import { backoffMs } from '../platform/retry.js'
import { timedOut } from './connection.js'

/** A client machine's run of failures. */
export interface Setback {
  readonly failures: number
  /** @internal */
  readonly since: number
  /** @internal Set when there is no point in another attempt. */
  readonly fatal: MoraineError | undefined
}

export function afterFailure(
  earlier: Setback | undefined,
  error: unknown,
  limit: { readonly clock: Clock; readonly timeoutMs: number; readonly what: string },
): Setback {
  const now = limit.clock.monotonic()
  const since = earlier?.since ?? now
  const expired = now - since >= limit.timeoutMs ? timedOut(limit.what, limit.timeoutMs, error) : undefined
  return { failures: (earlier?.failures ?? 0) + 1, since, fatal: isTransient(error) ? expired : toMoraineError(error) }
}

export function retryDelayMs(setback: Setback | undefined): number {
  return backoffMs(setback?.failures ?? 1)
}
