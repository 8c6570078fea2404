import { setMaxListeners } from 'node:events'
import { ignore } from '../base/async.js'
import { abortError, isTransient, MoraineError, messageOf, throwIfAborted, toMoraineError } from '../base/errors.js'
import type { ClientPorts } from '../platform/ports.js'
import { retry } from '../platform/retry.js'
import { Patience } from '../protocol/patience.js'
import { type Call, RpcClient } from '../protocol/rpc.js'
import { publicSubject } from '../protocol/subjects.js'
import { Router } from '../routing/router.js'
import { WriterIds } from '../routing/writer-ids.js'
import type { Credentials } from '../security/credentials.js'
import { AmbientSpan } from './ambient-span.js'
import { TableIds } from './table-ids.js'

export const TIMEOUT_MS_DEFAULT = 60_000

export interface CallOptions {
  readonly signal?: AbortSignal | undefined
}

export const CONNECTION: unique symbol = Symbol('connection')

/** A `Database`, or its connection. */
export interface Client {
  readonly [CONNECTION]: Connection
}

/** What all the parts of one `Database` share. */
export class Connection implements Client {
  readonly [CONNECTION]: Connection = this
  readonly ports: ClientPorts
  readonly credentials: Credentials
  readonly user: string
  readonly router: Router
  readonly writerIds: WriterIds
  readonly tableIds: TableIds
  readonly ambientSpan: AmbientSpan = new AmbientSpan()
  /** How long a call goes on trying while the store gives no answer. */
  readonly timeoutMs: number
  readonly #lifetime = new AbortController()
  readonly #holds = new Map<string, Promise<unknown>>()

  constructor(
    ports: ClientPorts,
    options: { readonly credentials: Credentials; readonly timeoutMs?: number | undefined },
  ) {
    this.ports = ports
    this.credentials = options.credentials
    this.user = options.credentials.user
    this.timeoutMs = options.timeoutMs ?? TIMEOUT_MS_DEFAULT
    const patience = new Patience(ports, this.#lifetime.signal, this.timeoutMs)
    this.router = new Router(ports, new RpcClient(ports.bus, options.credentials, this.ambientSpan, patience))
    this.writerIds = new WriterIds(ports)
    this.tableIds = new TableIds(this.router)
    setMaxListeners(0, this.#lifetime.signal)
  }

  /** Fails every call under way, and all later ones, with this error. */
  end(reason: unknown): void {
    this.#lifetime.abort(toMoraineError(reason))
  }

  requireOpen(): void {
    throwIfAborted(this.#lifetime.signal)
  }

  /** Keeps this connection's new writes to the table back until `work` has ended, which has a time-out of its own. */
  holdWrites(table: string, work: Promise<unknown>): void {
    const hold: Promise<unknown> = Promise.all([this.#holds.get(table), work.catch(ignore)]).then(
      () => this.#holds.get(table) === hold && this.#holds.delete(table),
    )
    this.#holds.set(table, hold)
  }

  holdOn(table: string): Promise<unknown> | undefined {
    return this.#holds.size === 0 ? undefined : this.#holds.get(table)
  }

  /** Calls back once, when the connection ends or the caller's signal fires. Returns a function that stops listening. */
  onEnd(signal: AbortSignal | undefined, callback: (reason: MoraineError) => void): () => void {
    const signals = signal ? [this.#lifetime.signal, signal] : [this.#lifetime.signal]
    const stop = (): void => {
      for (const each of signals) each.removeEventListener('abort', listener)
    }
    const listener = (): void => {
      stop()
      callback(abortError(signals.find((each) => each.aborted)!))
    }
    if (signals.some((each) => each.aborted)) listener()
    else for (const each of signals) each.addEventListener('abort', listener)
    return stop
  }

  askDirectory<Request, Response>(
    call: Call<Request, Response>,
    request: Request,
    options?: CallOptions,
  ): Promise<Response> {
    return this.persist((signal) => this.router.askDirectory(call, request, signal), options)
  }

  askMaster<Request, Response>(
    call: Call<Request, Response>,
    request: Request,
    options?: CallOptions,
  ): Promise<Response> {
    return this.persist((signal) => this.router.askMaster(publicSubject, call, request, signal), options)
  }

  /** Repeats an idempotent attempt through transient errors, until the time-out. */
  async persist<T>(
    attempt: (signal: AbortSignal) => Promise<T>,
    options: CallOptions & { readonly timeoutMs?: number | undefined } = {},
  ): Promise<T> {
    const { timeoutMs = this.timeoutMs } = options
    const cancel = new AbortController()
    const { signal } = cancel
    const stopListening = this.onEnd(options.signal, (reason) => cancel.abort(reason))
    try {
      return await retry(this.ports.clock, { timeoutMs, signal }, () => attempt(signal))
    } catch (error) {
      throwIfAborted(signal)
      throw isTransient(error) ? timedOut('The call', timeoutMs, error) : error
    } finally {
      stopListening()
    }
  }
}

export function timedOut(what: string, timeoutMs: number, lastError: unknown): MoraineError {
  return new MoraineError('TIMEOUT', `${what} made no progress for ${timeoutMs} ms. Last: ${messageOf(lastError)}`, {
    cause: lastError,
  })
}
