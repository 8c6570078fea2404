// Which errors the faults of a run explain. Any other error is the product's own.
import type { MoraineError } from '../../../src/base/errors.js'
import type { Fault } from './call.js'

/**
 * `outage`: something gave no answer, or a late one. `full store`: a store refused bytes. `short memory`: the run lets
 * tablets and masters remember less than its faults can last. `table deleted`: a name may have passed to another table.
 * The rest are faults of one table. They explain the servers' warnings about it, and excuse no error of any call.
 */
export type Harm =
  'outage' | 'full store' | 'short memory' | 'table deleted' | 'failing iterator' | 'full table' | 'damaged row'

/** Messages that are this late do not make a call time out. */
const HARMLESS_DELAY_MS = 60

export function isOutage({ repeatAfterMs: _, delayMs = 0, replyDelayMs = 0, ...rest }: Fault): boolean {
  return Math.max(delayMs, replyDelayMs) > HARMLESS_DELAY_MS || Object.keys(rest).length > 0
}

export function isExcused({ code, message }: MoraineError, harms: ReadonlySet<Harm>): boolean {
  if (code === 'STORAGE_FULL') return harms.has('full store')
  const answerWasLost = harms.has('outage') || harms.has('full store')
  if (code === 'TIMEOUT') return answerWasLost
  if (code !== 'OUTCOME_UNKNOWN' || !answerWasLost) return false
  return harms.has(/passed to another table/.test(message) ? 'table deleted' : 'short memory')
}
