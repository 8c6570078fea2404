import { rootCertificates } from 'node:tls'
import type { Etcd3, IOptions } from 'etcd3'
import { hasCode, MoraineError, messageOf } from '../../base/errors.js'
import { type EtcdSettings, isTlsFailure, misconfigured, withoutCredentials } from '../cluster/settings.js'
import { Listeners } from '../listeners.js'
import type { Clock, Subscription } from '../ports.js'
import { within } from '../time.js'
import { firstAnswer } from './first-answer.js'
import { EtcdLogin } from './login.js'

export interface CallOptions {
  readonly deadline: number
}

export type EtcdCall<T> = (client: Etcd3, options: CallOptions) => Promise<T>

type Policy = NonNullable<NonNullable<IOptions['faultHandling']>['global']>

const LOGIN_TIMEOUT_MS = 5000

/** Replaces the client's retries, which would resend commits, and its breaker, which would prolong each outage. */
const RUN_ONCE = { execute: async (run: () => unknown) => run() } as unknown as Policy

const GRPC_OPTIONS: IOptions['grpcOptions'] = {
  'grpc.enable_retries': 0,
  // `https_proxy` is meant for the web. NATS and S3 are reached directly too.
  'grpc.enable_http_proxy': 0,
  'grpc.max_receive_message_length': 512 * 1024 * 1024,
  // A shared pool would hand a new channel the back-off of the one that failed.
  'grpc.use_local_subchannel_pool': 1,
  'grpc.initial_reconnect_backoff_ms': 100,
  'grpc.max_reconnect_backoff_ms': 500,
  'grpc.keepalive_time_ms': 10_000,
  'grpc.keepalive_timeout_ms': 5000,
}

/** A client for each of etcd's endpoints. Calls stay with one endpoint until it fails or another is quicker. */
export class EtcdEndpoints {
  readonly #clock: Clock
  readonly #endpoints: ReadonlyArray<{ readonly service: string; readonly login: EtcdLogin }>
  readonly #moves = new Listeners<undefined>()
  #current = 0
  #closed = false

  constructor(settings: EtcdSettings, clock: Clock) {
    if (settings.endpoints.length === 0) throw misconfigured('No etcd endpoint is configured')
    this.#clock = clock
    this.#endpoints = settings.endpoints.map((endpoint) => {
      const service = `etcd at ${withoutCredentials(endpoint)}`
      if (!/^(https?:\/\/)?[\w.:[\]-]+\/?$/.test(endpoint)) {
        throw misconfigured(`The address of ${service} must have the form http://host:port or https://host:port`)
      }
      try {
        return { service, login: new EtcdLogin(clientOptions(endpoint, settings, clock)) }
      } catch (error) {
        throw misconfigured(`Cannot set up the client for ${service}: ${messageOf(error)}`, error)
      }
    })
  }

  /** Runs `call` once, on one endpoint. */
  async call<T>(timeoutMs: number, call: EtcdCall<T>): Promise<T> {
    const index = this.#current
    try {
      return await this.#callAt(index, timeoutMs, call)
    } catch (error) {
      if (isOutage(error) && this.#current === index) this.#moveTo((index + 1) % this.#endpoints.length)
      throw error
    }
  }

  /** For a call that may run many times, even at once. Later calls go to the endpoint that answered first. */
  async ask<T>(timeoutMs: number, call: EtcdCall<T>): Promise<T> {
    const first = this.#current
    const count = this.#endpoints.length
    const attempt = (turn: number): Promise<T> => this.#callAt((first + turn) % count, timeoutMs, call)
    const { turn, answer } = await firstAnswer(this.#clock, { count, timeoutMs, isOutage }, attempt)
    if (this.#current === first) this.#moveTo((first + turn) % count)
    return answer
  }

  /** Tells when calls go to another endpoint. */
  onMove(listener: () => void): Subscription {
    return this.#moves.add('', listener)
  }

  close(): void {
    this.#closed = true
    for (const { login } of this.#endpoints) login.close()
  }

  async #callAt<T>(index: number, timeoutMs: number, call: EtcdCall<T>): Promise<T> {
    this.#checkOpen()
    const { service, login } = this.#endpoints[index]!
    const options = { deadline: this.#clock.now() + timeoutMs }
    try {
      // gRPC's deadline frees the call. Ours also covers the login before it.
      const answer = login.use((client) => call(client, options))
      return await within(this.#clock, timeoutMs, answer, () => {
        throw new MoraineError('TIMEOUT', `${service} did not answer within ${timeoutMs} ms`)
      })
    } catch (cause) {
      this.#checkOpen()
      throw etcdError(service, cause)
    }
  }

  #moveTo(index: number): void {
    if (index !== this.#current) this.#moves.notify(() => true, undefined)
    this.#current = index
  }

  #checkOpen(): void {
    if (this.#closed) throw new MoraineError('CLOSED', 'The connection to etcd is closed')
  }
}

export function isOutage(error: unknown): boolean {
  return hasCode(error, 'TIMEOUT', 'UNAVAILABLE')
}

function clientOptions(endpoint: string, { user, password = '', tls }: EtcdSettings, clock: Clock): IOptions {
  const pem = (text: string | undefined): Buffer | undefined => (text === undefined ? undefined : Buffer.from(text))
  const callOptions = (): CallOptions => ({ deadline: clock.now() + LOGIN_TIMEOUT_MS })
  return {
    hosts: endpoint.replace(/\/$/, ''),
    grpcOptions: GRPC_OPTIONS,
    faultHandling: { global: RUN_ONCE, host: () => RUN_ONCE },
    auth: user === undefined ? undefined : { username: user, password, callOptions },
    credentials: tls && {
      rootCertificate: Buffer.from(tls.ca ?? rootCertificates.join('\n')),
      certChain: pem(tls.certificate),
      privateKey: pem(tls.key),
    },
  }
}

function etcdError(service: string, cause: unknown): MoraineError {
  if (cause instanceof MoraineError) return cause
  const text = messageOf(cause)
  const message = `A call to ${service} failed: ${text}`
  if (text.includes('requested lease not found')) return new MoraineError('FENCED', message, { cause })
  if (text.includes('DEADLINE_EXCEEDED')) return new MoraineError('TIMEOUT', message, { cause })
  if (/request is too large|too many operations|too large lease/.test(text)) {
    return new MoraineError('TOO_LARGE', message, { cause })
  }
  if (/authentication|permission denied|user name is empty/.test(text) || isTlsFailure(text)) {
    return misconfigured(message, cause)
  }
  // Not STORAGE_FULL: etcd can apply the very write that it answers with this error.
  const advice = text.includes('space exceeded') ? '. Compact and defragment etcd, then disarm its alarm.' : ''
  return new MoraineError('UNAVAILABLE', message + advice, { cause })
}
