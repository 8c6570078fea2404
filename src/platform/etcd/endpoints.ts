import { rootCertificates } from 'node:tls'
import { Etcd3, type IOptions } from 'etcd3'
import { hasCode, MoraineError, messageOf } from '../../base/errors.js'
import { type EtcdSettings, isTlsFailure, misconfigured, withoutCredentials } from '../cluster/settings.js'
import type { Clock } from '../ports.js'
import { within } from '../time.js'

export interface CallOptions {
  readonly deadline: number
}

type Policy = NonNullable<NonNullable<IOptions['faultHandling']>['global']>

const LOGIN_TIMEOUT_MS = 5000

/** Replaces the client's retries, which would resend commits, and its breaker, which would prolong each outage. */
const RUN_ONCE = { execute: async (run: () => unknown) => run() } as unknown as Policy

const GRPC_OPTIONS: IOptions['grpcOptions'] = {
  'grpc.enable_retries': 0,
  'grpc.max_receive_message_length': 512 * 1024 * 1024,
  // A shared pool would hand a new channel the back-off of the one that failed.
  'grpc.use_local_subchannel_pool': 1,
  'grpc.initial_reconnect_backoff_ms': 100,
  'grpc.max_reconnect_backoff_ms': 500,
  'grpc.keepalive_time_ms': 10_000,
  'grpc.keepalive_timeout_ms': 5000,
}

/** A client for each of etcd's endpoints. Calls stay with one endpoint until it fails, then move to the next. */
export class EtcdEndpoints {
  readonly #clock: Clock
  readonly #endpoints: ReadonlyArray<{ readonly service: string; readonly client: Etcd3 }>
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
        return { service, client: new Etcd3(clientOptions(endpoint, settings, clock)) }
      } catch (error) {
        throw misconfigured(`Cannot set up the client for ${service}: ${messageOf(error)}`, error)
      }
    })
  }

  /** Runs `call` once. */
  async call<T>(timeoutMs: number, call: (client: Etcd3, options: CallOptions) => Promise<T>): Promise<T> {
    this.#checkOpen()
    const index = this.#current
    const { service, client } = this.#endpoints[index]!
    try {
      // gRPC's deadline frees the call. Ours also covers the login before it.
      return await within(this.#clock, timeoutMs, call(client, { deadline: this.#clock.now() + timeoutMs }), () => {
        throw new MoraineError('TIMEOUT', `${service} did not answer within ${timeoutMs} ms`)
      })
    } catch (cause) {
      this.#checkOpen()
      const error = etcdError(service, cause)
      if (hasCode(error, 'TIMEOUT', 'UNAVAILABLE') && this.#current === index) {
        this.#current = (index + 1) % this.#endpoints.length
      }
      throw error
    }
  }

  close(): void {
    this.#closed = true
    for (const { client } of this.#endpoints) client.close()
  }

  #checkOpen(): void {
    if (this.#closed) throw new MoraineError('CLOSED', 'The connection to etcd is closed')
  }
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
