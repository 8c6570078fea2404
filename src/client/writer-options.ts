import * as is from '../base/value-checks.js'
import type { CallOptions } from './connection.js'
import { CALL } from './option-checks.js'

export interface WriterOptions extends CallOptions {
  /** `add` waits while this much is unacknowledged. Default 32 MiB. */
  readonly memoryBytes?: number | undefined
  /** How much is sent at a time. Default 1 MiB; raise it for a table on many servers. At most 32 MiB, and 2 MiB a server. */
  readonly batchBytes?: number | undefined
  /** The longest that a mutation waits for others to join it. Default 100 ms. */
  readonly latencyMs?: number | undefined
  /** How long one batch may go on failing. Default: the database's. */
  readonly timeoutMs?: number | undefined
}

export const WRITER: is.Fields<WriterOptions> = {
  memoryBytes: is.positive,
  batchBytes: is.positive,
  latencyMs: is.positive,
  timeoutMs: is.positive,
  ...CALL,
}
export const WRITER_RULES: is.ShapeRules = {
  hints: {
    visibility: 'A label belongs to each cell: put(family, qualifier, value, { visibility }).',
    timestamp: 'A timestamp belongs to each cell: put(family, qualifier, value, { timestamp }).',
  },
}

export type WriterLimits = Readonly<Record<Exclude<keyof WriterOptions, 'signal'>, number>>

const MIB: number = 2 ** 20
const BATCH_BYTES_MAX: number = 32 * MIB

export function writerLimits(options: WriterOptions, timeoutMs: number): WriterLimits {
  const memoryBytes = options.memoryBytes ?? 32 * MIB
  return {
    memoryBytes,
    batchBytes: Math.min(options.batchBytes ?? MIB, memoryBytes / 2, BATCH_BYTES_MAX),
    latencyMs: options.latencyMs ?? 100,
    timeoutMs: options.timeoutMs ?? timeoutMs,
  }
}
