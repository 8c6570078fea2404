// JetStream's request API, spoken over a NatsLink so that a dropped connection fails a call at once.

import type { ApiError, Msg, StreamInfo } from 'nats'
import { type ErrorCode, hasCode, MoraineError, messageOf } from '../../base/errors.js'
import { toBytes } from '../../data/bytes.js'
import { versionAtLeast } from '../cluster/findings.js'
import { misconfigured } from '../cluster/settings.js'
import { type Headers, type NatsLink, NO_BYTES } from './link.js'

export const STREAM_NAME_IN_USE = 10058
export const STREAM_NOT_FOUND = 10059
export const NO_MESSAGE_FOUND = 10037
export const WRONG_LAST_SEQUENCE = 10071
export const SIZE_REQUIRED = 10113
const NO_SUITABLE_PEERS = 10005

const CALL_TIMEOUT_MS = 5000
const REPLICAS_MAX = 5
/** A leader hears from its followers each second, and they wait 4 s before they elect another. */
const FOLLOWER_SILENCE_NANOS_MAX = 3e9
const TOO_MANY_REQUESTS_STATUS = 429

/** Any other error leaves the outcome unknown. */
const CODES: ReadonlyMap<number, ErrorCode> = new Map([
  [10002, 'STORAGE_FULL'], // The account's limit.
  [10023, 'STORAGE_FULL'], // The server's limit.
  [10047, 'STORAGE_FULL'], // No room for a new stream.
  [10027, 'MISCONFIGURED'], // The account allows no more streams.
  [10052, 'MISCONFIGURED'], // The stream's settings are refused.
  [10054, 'MISCONFIGURED'], // Someone has limited the stream's message size.
  [10065, 'MISCONFIGURED'], // Another stream takes the subject.
  [10074, 'MISCONFIGURED'], // Replicas without a cluster.
  [10113, 'MISCONFIGURED'], // The account demands a size for each stream.
  [10120, 'MISCONFIGURED'], // The account has no tier for this many replicas.
  [10122, 'MISCONFIGURED'], // The account allows no stream of this size.
  [10039, 'MISCONFIGURED'], // JetStream is off for the account.
  [10158, 'BUSY'], // The same message is in flight.
  [10164, 'BUSY'], // Another append is in flight, so the condition was not judged.
])

/** Its number stands for any failure of the store. */
const FULL_STREAM = /^maximum bytes exceeded/

class JetStreamError extends MoraineError {
  readonly number: number

  constructor(service: string, { err_code = 0, description }: ApiError) {
    const code = FULL_STREAM.test(description) ? 'STORAGE_FULL' : (CODES.get(err_code) ?? 'UNAVAILABLE')
    super(code, `JetStream on ${service} answered: ${description} (${err_code})`)
    this.number = err_code
  }
}

export function isJetStreamError(error: unknown, number: number): boolean {
  return error instanceof JetStreamError && error.number === number
}

/** Whether a stream was refused for its size. */
export function isOutOfRoom(error: unknown): boolean {
  if (hasCode(error, 'STORAGE_FULL')) return true
  return isJetStreamError(error, NO_SUITABLE_PEERS) && messageOf(error).includes('insufficient storage')
}

/** Sends once. BUSY and NO_RESPONDER mean that JetStream did not act. */
export async function publish<T>(link: NatsLink, subject: string, bytes: Buffer, headers?: Headers): Promise<T> {
  link.checkOpen()
  if (!link.connected) throw new MoraineError('BUSY', `The connection to ${link.service} is down`)
  return parseAnswer<T>(link, await link.exchange(subject, bytes, { timeoutMs: CALL_TIMEOUT_MS }, headers))
}

export function callApi<T>(link: NatsLink, operation: string, body?: object): Promise<T> {
  return publish<T>(link, `${link.jetStreamApi}.${operation}`, body ? Buffer.from(JSON.stringify(body)) : NO_BYTES)
}

/** Gives undefined in place of one of JetStream's errors. */
export async function unlessAnswered<T>(number: number, call: Promise<T>): Promise<T | undefined> {
  try {
    return await call
  } catch (error) {
    if (isJetStreamError(error, number)) return undefined
    throw error
  }
}

/**
 * Whether a stream's state is current. A leader that was paused or cut off goes on answering for up to 20 s, and so
 * does a follower of a new stream. Whoever answers lists the other replicas, with the time since it heard from each.
 */
export function isFromLeader({ config, cluster }: StreamInfo): boolean {
  if (config.num_replicas === 1) return true
  const others = cluster?.replicas ?? []
  if (!cluster?.leader || others.some(({ name }) => name === cluster.leader)) return false
  const heard = others.filter(({ active }) => active > 0 && active < FOLLOWER_SILENCE_NANOS_MAX)
  return (heard.length + 1) * 2 > config.num_replicas
}

/** What is left of a refusal once the retries have run out. */
export function asOutage(error: unknown): unknown {
  if (!hasCode(error, 'BUSY', 'NO_RESPONDER')) return error
  return new MoraineError('UNAVAILABLE', `JetStream is not available: ${error.message}`, { cause: error })
}

export function checkJetStream({ server, service, domain }: NatsLink, replicas: number): void {
  if (!Number.isInteger(replicas) || replicas < 1 || replicas > REPLICAS_MAX) {
    throw misconfigured(`The journal can have 1 to ${REPLICAS_MAX} replicas, not ${replicas}`)
  }
  // The domain's servers may lie behind a leaf node, which says nothing of them.
  const isLocal = !domain || (server as { domain?: string }).domain === domain
  if (isLocal && !server.jetstream)
    throw misconfigured(`${service} has JetStream turned off. Start it with --jetstream, or set instance.nats.domain.`)
  if (replicas === 1) return
  if (!isLocal) throw misconfigured(`${service} is not in the domain ${domain}, which a replicated log needs`)
  if (!versionAtLeast(server.version, [2, 11, 0])) {
    throw misconfigured(
      `${service} is version ${server.version}, where conditional appends to a replicated log are unsafe. ` +
        'Upgrade it to 2.11 or later, or use one replica.',
    )
  }
  if (!server.cluster) throw misconfigured(`${service} is not a cluster, so it cannot keep ${replicas} replicas`)
}

function parseAnswer<T>(link: NatsLink, message: Msg): T {
  if (message.headers?.code === TOO_MANY_REQUESTS_STATUS) {
    throw new MoraineError('BUSY', `JetStream on ${link.service} has too many requests waiting`)
  }
  let answer: T & { readonly error?: ApiError }
  try {
    answer = JSON.parse(toBytes(message.data).toString())
  } catch (error) {
    throw new MoraineError('UNAVAILABLE', `JetStream on ${link.service} gave an unreadable answer`, { cause: error })
  }
  if (answer.error) throw new JetStreamError(link.service, answer.error)
  return answer
}
