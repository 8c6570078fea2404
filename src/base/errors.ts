/** Why a call failed. The groups tell the caller what to do next. */
export const ERROR_CODES = [
  // The request is wrong. Nothing changed, and sending it again will not help.
  'INVALID_ARGUMENT',
  'BAD_VISIBILITY',
  'TOO_LARGE',
  'NOT_FOUND',
  'TABLE_NOT_FOUND',
  'TABLE_EXISTS',
  'TABLE_OFFLINE',
  'SNAPSHOT_NOT_FOUND',
  'SNAPSHOT_EXISTS',
  'NAMESPACE_NOT_FOUND',
  'NAMESPACE_EXISTS',
  'NAMESPACE_NOT_EMPTY',
  'USER_DOESNT_EXIST',
  'USER_EXISTS',
  'BAD_CREDENTIALS',
  'BAD_AUTHORIZATIONS',
  'PERMISSION_DENIED',
  'GRANT_INVALID',
  'ITERATOR_FAILED',
  'CURSOR_EXPIRED',
  'CLOCK_SKEW',
  'CLOSED',
  'ABORTED',
  // Nobody acted on the request. It is safe to send again, later or elsewhere.
  'NO_RESPONDER',
  'NOT_SERVING',
  'BUSY',
  'BAD_TOKEN',
  // The request may or may not have taken effect.
  'TIMEOUT',
  'UNAVAILABLE',
  'FENCED',
  'OUTCOME_UNKNOWN',
  // Part of the work was done; the error says which.
  'MUTATIONS_REJECTED',
  'ISOLATION_LOST',
  // An operator has to act.
  'CORRUPT',
  'UNSUPPORTED_FORMAT',
  'STORAGE_FULL',
  'QUOTA_EXCEEDED',
  'IO_ERROR',
  'LOCKED',
  'MISCONFIGURED',
  // A bug in Moraine.
  'INTERNAL',
] as const

export type ErrorCode = (typeof ERROR_CODES)[number]

/** Every failure that Moraine reports. Branch on `code`; the message is for people. */
export class MoraineError extends Error {
  override readonly name: string = 'MoraineError'
  readonly code: ErrorCode

  constructor(code: ErrorCode, message: string, options?: { readonly cause?: unknown }) {
    super(message, options)
    this.code = code
  }
}

export function hasCode(error: unknown, ...codes: readonly ErrorCode[]): error is MoraineError & { code: ErrorCode } {
  return error instanceof MoraineError && codes.includes(error.code)
}

/** The request was turned away before anything acted on it. */
export function isRefusal(error: unknown): boolean {
  return hasCode(error, 'NO_RESPONDER', 'NOT_SERVING', 'BUSY', 'BAD_TOKEN')
}

/** Trying again can succeed without anyone's help, provided that the request is idempotent. */
export function isTransient(error: unknown): boolean {
  return isRefusal(error) || hasCode(error, 'TIMEOUT', 'UNAVAILABLE', 'FENCED')
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error)
}

export function toMoraineError(error: unknown): MoraineError {
  return error instanceof MoraineError ? error : new MoraineError('INTERNAL', messageOf(error), { cause: error })
}

export function invalidArgument(message: string): MoraineError {
  return new MoraineError('INVALID_ARGUMENT', message)
}

/** The error for data that a later release wrote. */
export function newerFormat(what: string, found: number, supported: number): MoraineError {
  return new MoraineError(
    'UNSUPPORTED_FORMAT',
    `${what} has format version ${found}, but this release reads up to version ${supported}. Upgrade Moraine to open it.`,
  )
}

export function assert(condition: unknown, message: string): asserts condition {
  if (!condition) throw new MoraineError('INTERNAL', message)
}

/** The signal's reason if it is ours, and otherwise an `ABORTED` error that carries it. */
export function abortError(signal: AbortSignal): MoraineError {
  const reason: unknown = signal.reason
  return reason instanceof MoraineError
    ? reason
    : new MoraineError('ABORTED', 'The call was cancelled', { cause: reason })
}

export function throwIfAborted(signal: AbortSignal | undefined): void {
  if (signal?.aborted) throw abortError(signal)
}
