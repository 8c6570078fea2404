// Typed calls over the Bus port, and the client that makes them.

import * as Schema from 'effect/Schema'
import { abortable, ignore } from '../base/async.js'
import { Failure, fromFailure, type JsonCodec, jsonCodec, Token } from '../base/codec.js'
import { hasCode, isTransient } from '../base/errors.js'
import { encodeHeader, type FrameHeader, joinFrame, parseHeader, splitFrame } from '../base/frame.js'
import type { Pieces } from '../base/pieces.js'
import { Refusal } from '../base/refusal.js'
import { decodeBatch } from '../data/batch-codec.js'
import type { CellBatch } from '../data/cell-batch.js'
import type { Bus } from '../platform/ports.js'
import { type Span, spanning } from '../platform/span.js'
import type { CallRules } from '../security/call-rules.js'
import type { Credentials } from '../security/credentials.js'
import type { Login } from '../security/gatekeeper.js'
import type { Inspected } from '../security/rule.js'
import { type InProcessServer, inProcessServer } from './in-process.js'
import type { Patience, Retry } from './patience.js'
import { DecodedHeaders, EncodedHeaders } from './repeats.js'

/** Requests can be repeated or arrive late, so every call is idempotent. */
export interface Call<Request, Response> {
  readonly name: string
  readonly request: JsonCodec<Request>
  readonly response: JsonCodec<Response>
  /** Its requests and replies are objects that never change, and the same ones are sent again and again. */
  readonly repeats: boolean
  /** It takes a server long even when all is well, so no second copy is sent while the first may be at work. */
  readonly costly: boolean
  /** To give it up would lose work, or its place in line, so it is sent again through any refusal for as long as the connection allows. */
  readonly persistent: boolean
}

/** The name must have a rule in CALL_RULES, and the request must hold what that rule looks at. */
export function defineCall<Name extends keyof CallRules, Request extends Inspected<CallRules[Name]>, Response>(
  name: Name,
  request: Schema.Codec<Request, unknown>,
  response: Schema.Codec<Response, unknown>,
  { repeats = false, costly = false, persistent = false } = {},
): Call<Request, Response> {
  return {
    name,
    repeats,
    costly,
    persistent,
    request: jsonCodec(request, `The ${name} request`, 'INVALID_ARGUMENT'),
    response: jsonCodec(response, `The ${name} reply`, 'INTERNAL'),
  }
}

export const Nothing = Schema.Struct({})

/** Chosen at random by the client, and the same in each resend, which then joins the work under way. */
export const WorkId = Schema.optional(Token)

/** Gives a token. Every subject serves it. */
export const logIn = defineCall(
  'logIn',
  Schema.Struct({ user: Schema.String, password: Schema.String, earlier: Schema.optional(Schema.String), id: WorkId }),
  Schema.String,
)

/** The caller no longer wants a request that may be waiting in a queue. Every subject serves it. */
export const withdraw = defineCall('withdraw', Schema.Struct({ retry: Token }), Nothing)

/** Cells travel beside the JSON, in `parts`. */
export interface Message<T, Part = Buffer> {
  readonly value: T
  readonly parts: readonly Part[]
}

/** A server that has to wait answers within this time anyway, so that callers can tell slow from dead. */
export const SERVER_WAIT_MS = 1000
const CALL_TIMEOUT_MS: number = SERVER_WAIT_MS + 800
const CALL_TIMEOUT_MS_MAX = 30_000
const SLOWEST_BYTES_PER_MS = 10_000
const SLOW_CALLS_MAX = 1024

export interface CallOptions {
  readonly parts?: readonly Pieces[]
  readonly signal?: AbortSignal | undefined
  /** In place of `signal`, for a request whose reply must be heard. It only keeps a refused one from being sent again. */
  readonly wanted?: AbortSignal | undefined
  /** How often the caller's work has timed out at this subject, whatever succeeded in between. */
  readonly timeouts?: number
}

interface ReadOptions {
  readonly parts: readonly Buffer[]
  readonly signal: AbortSignal | undefined
}

interface SendOptions extends CallOptions {
  readonly traceparent?: string
  readonly again?: Retry | undefined
}

const failureCodec = jsonCodec(Failure, 'The error in a reply', 'INTERNAL')

export class RpcClient {
  readonly patience: Patience | undefined
  readonly #bus: Bus
  readonly #requests = new EncodedHeaders()
  readonly #replies = new Map<Call<unknown, unknown>, DecodedHeaders<unknown>>()
  readonly #credentials: Credentials
  readonly #tracing: { readonly current: Span | undefined } | undefined
  /** How often in a row each call has timed out at each subject. A slow one gets longer each time, so big replies arrive. */
  readonly #slow = new Map<string, number>()
  /** The id of the login that has yet to be answered. */
  #loginId: string | undefined

  /** Calls made while `tracing` has a current span become its children. */
  constructor(
    bus: Bus,
    credentials: Credentials,
    tracing?: { readonly current: Span | undefined },
    patience?: Patience,
  ) {
    this.patience = patience
    this.#tracing = tracing
    this.#bus = bus
    this.#credentials = credentials
  }

  get isTracing(): boolean {
    return this.#tracing?.current !== undefined
  }

  /** One attempt. A request that is told when to come back does so within it. */
  async call<Request, Response>(
    subject: string,
    call: Call<Request, Response>,
    request: Request,
    signal?: AbortSignal,
  ): Promise<Response> {
    return (await this.exchange(subject, call, request, { signal })).value
  }

  exchange<Request, Response>(
    subject: string,
    call: Call<Request, Response>,
    request: Request,
    options: CallOptions,
  ): Promise<Message<Response>> {
    const span = this.#tracing?.current?.child(call.name, {}, 'client')
    if (!span) return this.#exchange(subject, call, request, options)
    return spanning(span, this.#exchange(subject, call, request, { ...options, traceparent: span.traceparent }))
  }

  /** A read whose reply's parts are cell batches. It gives a promise unless a server in this process answers at once. */
  read<Request, Response>(
    subject: string,
    call: Call<Request, Response>,
    request: Request,
    options: ReadOptions,
  ): Message<Response, CellBatch> | Promise<Message<Response, CellBatch>> {
    const server = inProcessServer(this.#bus, subject)
    const pause = server?.pace()
    if (pause) return pause.then(() => this.#readFrom(server, subject, call, request, options))
    return this.#readFrom(server, subject, call, request, options)
  }

  #readFrom<Request, Response>(
    server: InProcessServer | undefined,
    subject: string,
    call: Call<Request, Response>,
    request: Request,
    options: ReadOptions,
  ): Message<Response, CellBatch> | Promise<Message<Response, CellBatch>> {
    const token = server && !options.signal?.aborted && !this.isTracing && this.#credentials.tokenFor(subject)
    return (
      (token &&
        (server.answerNow(token, call.name, request, options.parts) as Message<Response, CellBatch> | undefined)) ||
      this.exchange(subject, call, request, options).then(({ value, parts }) => ({
        value,
        parts: parts.map(decodeBatch),
      }))
    )
  }

  #exchange<Request, Response>(
    subject: string,
    call: Call<Request, Response>,
    request: Request,
    options: SendOptions,
  ): Promise<Message<Response>> {
    const token = this.#credentials.tokenFor(subject)
    const sent =
      token === undefined
        ? this.#logInAndSend(subject, call, request, options)
        : this.#send(subject, token, call, request, options)
    return sent.catch((error: unknown) => this.#sendAgain(error, subject, call, request, options))
  }

  /** A refused request was not acted on. It goes again with a new token, or at the time that the server named. */
  async #sendAgain<Request, Response>(
    firstError: unknown,
    subject: string,
    call: Call<Request, Response>,
    request: Request,
    options: SendOptions,
  ): Promise<Message<Response>> {
    const wanted = options.signal ?? options.wanted
    const wait = this.patience?.waiter(wanted, call.persistent)
    let error = firstError
    let again: Retry | undefined
    const giveUp = (): void => {
      const token = this.#credentials.tokenFor(subject)
      if (token) this.#send(subject, token, withdraw, { retry: again?.retry ?? 'first' }, {}).catch(ignore)
    }
    const onWaitEnded = (reason: unknown): never => {
      if (wanted?.aborted && this.patience?.mayReportGivingUp()) giveUp()
      throw reason
    }
    for (let mayLogIn = true; ; ) {
      const isBadToken = hasCode(error, 'BAD_TOKEN')
      if (error instanceof Refusal && wait) again = await wait(error).catch(onWaitEnded)
      else if (!isBadToken || !mayLogIn) throw error
      mayLogIn = !isBadToken
      const token = isBadToken ? undefined : this.#credentials.tokenFor(subject)
      if (again) wanted?.addEventListener('abort', giveUp)
      try {
        return await (token === undefined
          ? this.#logInAndSend(subject, call, request, { ...options, again })
          : this.#send(subject, token, call, request, { ...options, again }))
      } catch (next) {
        error = next
      } finally {
        wanted?.removeEventListener('abort', giveUp)
      }
    }
  }

  async #logInAndSend<Request, Response>(
    subject: string,
    call: Call<Request, Response>,
    request: Request,
    options: SendOptions,
  ): Promise<Message<Response>> {
    // Other calls share the login, so this one's signal only ends its own wait.
    const renewal = this.#credentials.renew(subject, (login) => this.#logIn(subject, login))
    return this.#send(subject, await abortable(renewal, options.signal), call, request, options)
  }

  async #logIn(subject: string, login: Login): Promise<string> {
    const id = this.#loginId ?? this.patience?.newId()
    this.#loginId = undefined
    try {
      return (await this.#send(subject, undefined, logIn, { ...login, id }, {})).value
    } catch (error) {
      if (isTransient(error)) this.#loginId = id
      throw error
    }
  }

  async #send<Request, Response>(
    subject: string,
    token: string | undefined,
    call: Call<Request, Response>,
    request: Request,
    { parts = [], signal, timeouts: callersTimeouts = 0, traceparent, again }: SendOptions,
  ): Promise<Message<Response>> {
    const payload = joinFrame(this.#headerOf(call, request, token, traceparent, again), parts)
    const slow = this.#slow
    const timeouts = Math.max(callersTimeouts, (slow.size > 0 && slow.get(`${call.name} ${subject}`)) || 0)
    // The first few stay short, to span a lease: if the server is dead, its successor is then found at once.
    const patienceMs = Math.min(CALL_TIMEOUT_MS_MAX, CALL_TIMEOUT_MS * 2 ** Math.max(0, timeouts - 3))
    const timeoutMs = patienceMs + Math.floor(payload.length / SLOWEST_BYTES_PER_MS)
    let reply: Buffer
    try {
      reply = await this.#bus.request(subject, payload, { timeoutMs, signal })
    } catch (error) {
      if (slow.size >= SLOW_CALLS_MAX) slow.clear()
      if (hasCode(error, 'TIMEOUT')) slow.set(`${call.name} ${subject}`, timeouts + 1)
      throw error
    }
    if (timeouts > 0) slow.delete(`${call.name} ${subject}`)
    const frame = splitFrame(reply)
    return { value: this.#valueOf(call, frame.text), parts: frame.parts }
  }

  #headerOf<Request>(
    call: Call<Request, unknown>,
    request: Request,
    token: string | undefined,
    traceparent: string | undefined,
    again: Retry | undefined,
  ): FrameHeader {
    const repeats = call.repeats && traceparent === undefined && again === undefined
    const known = repeats && this.#requests.get(request as object, token)
    if (known) return known
    const json = { call: call.name, token, traceparent, ...again, value: call.request.encode(request) }
    return repeats ? this.#requests.set(request as object, token, json) : encodeHeader(json)
  }

  #valueOf<Response>(call: Call<unknown, Response>, text: string): Response {
    const known = call.repeats && this.#replies.get(call)?.get(text)
    if (known) return known as Response
    const { error, value, retryAfterMs, overQuota } = parseHeader(text) as Record<string, unknown>
    if (error !== undefined) {
      const failure = failureCodec.decode(error)
      if (typeof retryAfterMs !== 'number') throw fromFailure(failure)
      throw new Refusal(failure.message, retryAfterMs, overQuota === true)
    }
    const response = call.response.decode(value)
    if (call.repeats) {
      if (!this.#replies.has(call)) this.#replies.set(call, new DecodedHeaders())
      this.#replies.get(call)!.set(text, response)
    }
    return response
  }
}
