import { MoraineError } from './errors.js'

/** A `BUSY` that says when to try again. Nothing has acted on the request. */
export class Refusal extends MoraineError {
  readonly retryAfterMs: number
  /** The caller is over a quota. The server is well, so the wait does not count towards a time-out. */
  readonly overQuota: boolean

  constructor(message: string, retryAfterMs: number, overQuota = false) {
    // An overloaded server makes thousands of these a second, and a stack trace would be most of their cost.
    const { stackTraceLimit } = Error
    Error.stackTraceLimit = 0
    super('BUSY', message)
    Error.stackTraceLimit = stackTraceLimit
    this.retryAfterMs = Math.ceil(retryAfterMs)
    this.overQuota = overQuota
  }
}
