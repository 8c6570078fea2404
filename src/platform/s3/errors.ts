import type { IncomingMessage } from 'node:http'
import { type ErrorCode, MoraineError, messageOf } from '../../base/errors.js'
import { isTlsFailure } from '../cluster/settings.js'

const RETRY_AFTER_MS_MAX = 60_000

/** By S3's name for the error. Any other is worth a retry, unless its status blames the request. */
const CODES: ReadonlyMap<string, ErrorCode> = new Map([
  ['NoSuchKey', 'NOT_FOUND'],
  ['NotFound', 'NOT_FOUND'],
  ['NoSuchUpload', 'CLOSED'],
  ['InvalidRange', 'CORRUPT'],
  ['NoSuchBucket', 'MISCONFIGURED'],
  // These three come with the status 400.
  ['AuthorizationHeaderMalformed', 'MISCONFIGURED'],
  ['ExpiredToken', 'MISCONFIGURED'],
  ['InvalidToken', 'MISCONFIGURED'],
  ['QuotaExceeded', 'STORAGE_FULL'],
  ['InsufficientCapacity', 'STORAGE_FULL'],
  ['XMinioStorageFull', 'STORAGE_FULL'],
  ['XMinioAdminBucketQuotaExceeded', 'STORAGE_FULL'],
  ['RequestTimeout', 'UNAVAILABLE'],
  ['BadDigest', 'UNAVAILABLE'],
  ['IncompleteBody', 'UNAVAILABLE'],
  ['NotImplemented', 'IO_ERROR'],
])

/** Stores and their key services ask for less load under many names, some with the status 400 or 403. */
const THROTTLING = /SlowDown|Throttl|TooManyRequests|(Request|Bandwidth|Rate)LimitExceeded/

/** A failure that the server itself reported. */
export class S3Refusal extends MoraineError {
  /** S3's name for the error, such as `SlowDown`. */
  s3Code = ''
  retryAfterMs = 0
  /** It answers a repeat of a request, so an earlier attempt may have taken effect, or may yet. */
  followsAttempt = false
}

/** `what` starts the message. `response` is the last that arrived, if any did. */
export function s3Error(what: string, response: IncomingMessage | undefined, cause: unknown): MoraineError {
  if (cause instanceof MoraineError) return cause
  const status = response?.statusCode ?? 0
  // An error in the body of a 200 arrives as a bare object.
  const { code, Code, Message } = (cause ?? {}) as { code?: string; Code?: string; Message?: string }
  const name = String(code ?? Code ?? '')
  const text = [name, Message ?? (Code ? '' : messageOf(cause)), status > 0 && `(status ${status})`]
    .filter(Boolean)
    .join(' ')
  const ours = CODES.get(name) ?? (THROTTLING.test(name) ? 'UNAVAILABLE' : codeOfStatus(status, text))
  if (!response || (status < 300 && !Code)) return new MoraineError(ours, `${what}: ${text}`, { cause })
  const refusal = new S3Refusal(ours, `${what}: ${text}`, { cause })
  refusal.s3Code = name
  refusal.retryAfterMs = retryAfterMsOf(response.headers)
  return refusal
}

function codeOfStatus(status: number, text: string): ErrorCode {
  if (status === 0) return isTlsFailure(text) || text.includes('Invalid') ? 'MISCONFIGURED' : 'UNAVAILABLE'
  if (status === 501) return 'IO_ERROR'
  if (status < 300 || status >= 500 || [408, 409, 429, 499].includes(status)) return 'UNAVAILABLE'
  return status < 400 || status === 401 || status === 403 ? 'MISCONFIGURED' : 'IO_ERROR'
}

/** A date counts from the answer's own, so no two clocks are compared. */
function retryAfterMsOf({ 'retry-after': given = '', date = '' }: IncomingMessage['headers']): number {
  const waitMs = /^\d+$/.test(given) ? Number(given) * 1000 : Date.parse(given) - Date.parse(date)
  return waitMs > 0 ? Math.min(waitMs, RETRY_AFTER_MS_MAX) : 0
}
