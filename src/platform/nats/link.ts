import { Events, type Msg, type MsgHdrs, headers as newHeaders, type ServerInfo } from 'nats'
import { ignore } from '../../base/async.js'
import { abortError, MoraineError, messageOf, throwIfAborted } from '../../base/errors.js'
import { misconfigured, type NatsSettings } from '../cluster/settings.js'
import type { AdapterPorts } from '../cluster/system-ports.js'
import { randomId } from '../ids.js'
import type { RequestOptions, Subscription } from '../ports.js'
import { within } from '../time.js'
import { connectNats, describeNats } from './connect.js'
import { Outbox } from './outbox.js'
import type { NatsSession } from './session.js'
import { callerOfInbox, INBOX_PREFIX_DEFAULT } from './wire-subjects.js'

export type Headers = Readonly<Record<string, string | number>>

export interface Listening extends Subscription {
  /** Why NATS refused the subscription, once it has. */
  readonly refusal: Error | undefined
}

interface Waiter {
  readonly subject: string
  settle(outcome: Msg | MoraineError): void
}

const INBOX = /^_INBOX[\w-]*(\.[\w-]+)*$/
/** NATS drops a connection that sends an overlong subject, so a requester must not be able to name one. */
const INBOX_LENGTH_MAX = 256
const INBOX_SUFFIX_LENGTH_MAX = 40
/** Headers count towards the server's payload limit. */
const HEADER_BYTES_MAX = 512
/** Keeps a message far below the 64 MiB that may be pending for a connection. */
const PAYLOAD_BYTES_MAX: number = 1024 * 1024
const FLUSH_TIMEOUT_MS = 10_000
const LAST_FLUSH_TIMEOUT_MS = 1000
const NO_RESPONDERS_STATUS = 503

export const NO_BYTES: Buffer = Buffer.alloc(0)

export function isInbox(subject: string | undefined): subject is string {
  return subject !== undefined && subject.length <= INBOX_LENGTH_MAX && INBOX.test(subject)
}

/** One connection to NATS. Unlike the client's own requests, its exchanges fail as soon as the connection drops. */
export class NatsLink {
  /** Names the servers, for messages. */
  readonly service: string
  /** Who its requests say that they are from. */
  readonly caller: string
  readonly domain: string | undefined
  /** The start of the subjects on which JetStream takes requests. */
  readonly jetStreamApi: string
  readonly ports: AdapterPorts
  readonly #session: NatsSession
  readonly #inbox: string
  readonly #waiters = new Map<string, Waiter>()
  readonly #outbox = new Outbox(() => this.#session.flush())
  #server: ServerInfo
  #exchanges = 0
  #connected = true
  #closing: Promise<void> | undefined

  static async open(settings: NatsSettings, ports: AdapterPorts): Promise<NatsLink> {
    const prefix = settings.inboxPrefix ?? INBOX_PREFIX_DEFAULT
    if (!isInbox(prefix + '_'.repeat(INBOX_SUFFIX_LENGTH_MAX)) || !isInbox(prefix)) {
      throw misconfigured(`The inbox prefix ${JSON.stringify(prefix)} is not a short subject that starts with _INBOX`)
    }
    if (settings.domain && !/^[\w-]+$/.test(settings.domain))
      throw misconfigured(`The JetStream domain ${JSON.stringify(settings.domain)} is not letters, digits, _ and -`)
    const link = new NatsLink(await connectNats(settings), settings, prefix, ports)
    try {
      await link.confirm(link.listen(`${link.#inbox}.*`, (message) => link.#onReply(message)))
    } catch (error) {
      await link.close()
      throw error
    }
    return link
  }

  private constructor(session: NatsSession, settings: NatsSettings, inboxPrefix: string, ports: AdapterPorts) {
    this.service = describeNats(settings)
    this.domain = settings.domain
    this.jetStreamApi = settings.domain ? `$JS.${settings.domain}.API` : '$JS.API'
    this.caller = callerOfInbox(inboxPrefix)
    this.ports = ports
    this.#session = session
    this.#server = session.info!
    this.#inbox = `${inboxPrefix}.${randomId(ports.random)}`
    void this.#followStatus()
  }

  get connected(): boolean {
    return this.#connected
  }

  /** What the server last connected to says of itself. */
  get server(): ServerInfo {
    return this.#server
  }

  /** The most that one message may carry besides its headers. */
  get payloadBytesMax(): number {
    return Math.min(this.#server.max_payload, PAYLOAD_BYTES_MAX) - HEADER_BYTES_MAX
  }

  checkOpen(): void {
    if (this.#closing) throw this.#closedError()
  }

  /** An inbox for `listen`, for answers that come in numbers. */
  newInbox(): string {
    return `${this.#inbox}_${(this.#exchanges++).toString(36)}`
  }

  /** Sends one message and awaits one answer. NO_RESPONDER means that NATS delivered it to nobody. */
  exchange(subject: string, bytes: Buffer, { timeoutMs, signal }: RequestOptions, headers?: Headers): Promise<Msg> {
    return new Promise<Msg>((resolve, reject) => {
      this.checkOpen()
      throwIfAborted(signal)
      const reply = `${this.#inbox}.${(this.#exchanges++).toString(36)}`
      // The client would buffer the message, only to drop it at its next dial.
      if (!this.#connected) throw this.#disconnectedError()
      const settle = (outcome: Msg | MoraineError): void => {
        cancelTimer()
        signal?.removeEventListener('abort', onAbort)
        this.#waiters.delete(reply)
        if (outcome instanceof MoraineError) reject(outcome)
        else resolve(outcome)
      }
      const onAbort = (): void => settle(abortError(signal!))
      const cancelTimer = this.ports.clock.after(timeoutMs, () =>
        settle(new MoraineError('TIMEOUT', `No reply on ${subject} from ${this.service} in time`)),
      )
      signal?.addEventListener('abort', onAbort)
      this.#waiters.set(reply, { subject, settle })
      this.#publish(subject, bytes, headers, reply)
    })
  }

  /** Best effort: it is dropped while there is no connection. */
  send(subject: string, bytes: Buffer, headers?: Headers, reply?: string): void {
    if (this.#connected) this.#publish(subject, bytes, headers, reply)
  }

  /** The subscription outlives reconnections. */
  listen(subject: string, onMessage: (message: Msg) => void, queue?: string): Listening {
    this.checkOpen()
    const listening = { refusal: undefined as Error | undefined, close: (): void => subscription.unsubscribe() }
    const subscription = this.#session.subscribe(subject, {
      queue,
      callback: (refusal, message) => {
        // A throw, such as from malformed headers, would end the client's read loop for good.
        try {
          if (refusal) listening.refusal = refusal
          else onMessage(message)
        } catch (error) {
          this.ports.telemetry.log('debug', 'Ignored a message', { subject, cause: messageOf(error) })
        }
      },
    })
    return listening
  }

  /** Waits until NATS has accepted a subscription, and closes it otherwise. */
  async confirm(listening: Listening): Promise<Subscription> {
    try {
      await this.flush()
      if (listening.refusal) throw misconfigured(`${this.service} refused: ${listening.refusal.message}`)
      return listening
    } catch (error) {
      listening.close()
      throw error
    }
  }

  /** Waits until NATS has read all that was sent. */
  async flush(timeoutMs: number = FLUSH_TIMEOUT_MS): Promise<void> {
    if (!this.#connected) throw this.#disconnectedError()
    const flushed = this.#outbox
      .drained()
      .then(() => this.#session.flush())
      .catch(() => Promise.reject(this.#disconnectedError()))
    await within(this.ports.clock, timeoutMs, flushed, () => {
      throw new MoraineError('TIMEOUT', `${this.service} did not answer within ${timeoutMs} ms`)
    })
  }

  close(): Promise<void> {
    this.#failWaiters(this.#closedError())
    this.#closing ??= this.flush(LAST_FLUSH_TIMEOUT_MS)
      .catch(ignore)
      .then(() => {
        this.#connected = false
        this.#outbox.clear()
        return this.#session.close()
      })
    return this.#closing
  }

  #publish(subject: string, bytes: Buffer, headers: Headers | undefined, reply = ''): void {
    this.#outbox.add(bytes.length, () => {
      try {
        this.#session.publish(subject, bytes, { reply, headers: headers && encodeHeaders(headers) })
      } catch (cause) {
        const message = `Cannot send to ${this.service}: ${messageOf(cause)}`
        this.#waiters.get(reply)?.settle(new MoraineError('UNAVAILABLE', message, { cause }))
      }
    })
  }

  #onReply(message: Msg): void {
    const waiter = this.#waiters.get(message.subject)
    if (message.headers?.code !== NO_RESPONDERS_STATUS) waiter?.settle(message)
    else waiter?.settle(new MoraineError('NO_RESPONDER', `Nobody serves ${waiter.subject} on ${this.service}`))
  }

  async #followStatus(): Promise<void> {
    const { telemetry } = this.ports
    for await (const { type, data, permissionContext } of this.#session.status()) {
      if (type === Events.Disconnect && this.#connected) {
        this.#connected = false
        this.#outbox.clear()
        this.#failWaiters(this.#disconnectedError())
        telemetry.log('warn', `Lost the connection to ${this.service}`)
      } else if (type === Events.Reconnect) {
        this.#connected = true
        this.#server = this.#session.info ?? this.#server
        telemetry.log('info', `Connected again to ${this.service}`)
      } else if (permissionContext?.operation === 'publish') {
        const { subject } = permissionContext
        this.#failWaiters(misconfigured(`${this.service} does not let this user publish to ${subject}`), subject)
      } else if (permissionContext?.operation === 'subscription') {
        const { subject } = permissionContext
        telemetry.log('warn', `${this.service} does not let this user subscribe`, { subject })
      } else if (type === Events.Error) {
        telemetry.log('warn', `${this.service} reported an error`, { cause: String(data) })
      }
    }
  }

  #failWaiters(error: MoraineError, subject?: string): void {
    for (const waiter of this.#waiters.values()) {
      if (subject === undefined || waiter.subject === subject) waiter.settle(error)
    }
  }

  #disconnectedError(): MoraineError {
    return new MoraineError('UNAVAILABLE', `The connection to ${this.service} is down`)
  }

  #closedError(): MoraineError {
    return new MoraineError('CLOSED', `The connection to ${this.service} is closed`)
  }
}

function encodeHeaders(headers: Headers): MsgHdrs {
  const encoded = newHeaders()
  for (const [name, value] of Object.entries(headers)) encoded.set(name, String(value))
  return encoded
}
