import { type ErrorCode, MoraineError } from '../base/errors.js'
import type { Mutation } from '../data/mutation.js'

export const REJECTED_LISTED_MAX = 1000

export interface ConstraintViolation {
  readonly constraint: string
  readonly code: number
  readonly description: string
}

export interface RejectedMutation {
  readonly mutation: Mutation
  readonly violations: readonly ConstraintViolation[]
}

export interface WriteReport {
  /** How many of the writer's mutations are stored. */
  readonly written: number
  /** Refused by a constraint. At most the first 1,000 are listed. */
  readonly rejected: readonly RejectedMutation[]
  readonly rejectedCount: number
  /** Certainly not stored: safe to write again. */
  readonly notWritten: readonly Mutation[]
  /** Sent without an answer. Each is stored wholly or not at all, and never twice. */
  readonly unknown: readonly Mutation[]
}

/** Says what a writer did and did not store. Its code is that of the cause, or MUTATIONS_REJECTED for constraints. */
export class WriteError extends MoraineError implements WriteReport {
  override readonly name: string = 'WriteError'
  readonly written: number
  readonly rejected: readonly RejectedMutation[]
  readonly rejectedCount: number
  readonly notWritten: readonly Mutation[]
  readonly unknown: readonly Mutation[]

  /** @internal */
  constructor(report: WriteReport, cause?: MoraineError) {
    const counts = [
      [report.rejectedCount, 'rejected'],
      [report.notWritten.length, 'not written'],
      [report.unknown.length, 'of unknown outcome'],
    ].flatMap(([count, what]) => (count ? `${count} ${what}` : []))
    const reason = cause?.message ?? `A constraint was violated: ${report.rejected[0]?.violations[0]?.description}`
    const code: ErrorCode = cause?.code ?? 'MUTATIONS_REJECTED'
    super(code, `${reason} (mutations: ${[`${report.written} written`, ...counts].join(', ')})`, cause && { cause })
    this.written = report.written
    this.rejected = report.rejected
    this.rejectedCount = report.rejectedCount
    this.notWritten = report.notWritten
    this.unknown = report.unknown
  }
}
