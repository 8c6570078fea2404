// Typed calls over the Bus port.
import * as Schema from 'effect/Schema'
import { Failure, fromFailure, type JsonCodec, jsonCodec, toFailure } from '../base/codec.js'
import { hasCode, invalidArgument, MoraineError } from '../base/errors.js'
import { decodeFrame, encodeFrame } from '../base/frame.js'
import type { Pieces } from '../base/pieces.js'
import type { Bus, Subscription, Telemetry } from '../platform/ports.js'

/** Requests can be repeated or arrive late, so every call is idempotent. */
export interface Call<Request, Response> {
  readonly name: string
  readonly request: JsonCodec<Request>
  readonly response: JsonCodec<Response>
}

export function defineCall<Request, Response>(
  name: string,
  request: Schema.Codec<Request, unknown>,
  response: Schema.Codec<Response, unknown>,
): Call<Request, Response> {
  return {
    name,
    request: jsonCodec(request, `The ${name} request`, 'INVALID_ARGUMENT'),
    response: jsonCodec(response, `The ${name} reply`, 'INTERNAL'),
  }
}

export const Nothing = Schema.Struct({})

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
  /** How often the caller's work has timed out at this subject, whatever succeeded in between. */
  readonly timeouts?: number
}

const requestEnvelope = jsonCodec(
  Schema.Struct({ call: Schema.String, user: Schema.String, value: Schema.Unknown }),
  'The request',
  'INVALID_ARGUMENT',
)
const failureCodec = jsonCodec(Failure, 'The error in a reply', 'INTERNAL')

export class RpcClient {
  readonly #bus: Bus
  readonly #user: string
  /** How often in a row each call has timed out at each subject. A slow one gets longer each time, so big replies arrive. */
  readonly #slow = new Map<string, number>()

  constructor(bus: Bus, user: string) {
    this.#bus = bus
    this.#user = user
  }

  /** One attempt. */
  async call<Request, Response>(
    subject: string,
    call: Call<Request, Response>,
    request: Request,
    signal?: AbortSignal,
  ): Promise<Response> {
    return (await this.exchange(subject, call, request, { signal })).value
  }

  async exchange<Request, Response>(
    subject: string,
    call: Call<Request, Response>,
    request: Request,
    { parts = [], signal, timeouts: callersTimeouts = 0 }: CallOptions,
  ): Promise<Message<Response>> {
    const payload = encodeFrame({ call: call.name, user: this.#user, value: call.request.encode(request) }, parts)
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
    const frame = decodeFrame(reply)
    const { error, value } = frame.header as { error?: unknown; value?: unknown }
    if (error !== undefined) throw fromFailure(failureCodec.decode(error))
    return { value: call.response.decode(value), parts: frame.parts }
  }
}

export interface Incoming {
  readonly user: string
  readonly parts: readonly Buffer[]
}

export interface Handler {
  readonly name: string
  run(json: unknown, incoming: Incoming): Promise<Message<unknown, Pieces>>
}

export function handle<Request, Response>(
  call: Call<Request, Response>,
  run: (request: Request, incoming: Incoming) => Response | Promise<Response>,
): Handler {
  return handleWithParts(call, async (request, incoming) => ({ value: await run(request, incoming), parts: [] }))
}

export function handleWithParts<Request, Response>(
  call: Call<Request, Response>,
  run: (request: Request, incoming: Incoming) => Promise<Message<Response, Pieces>>,
): Handler {
  return {
    name: call.name,
    async run(json, incoming) {
      const { value, parts } = await run(call.request.decode(json), incoming)
      return { value: call.response.encode(value), parts }
    },
  }
}

/** Serves until the signal fires. */
export async function serveCalls(
  ports: { readonly bus: Bus; readonly telemetry: Telemetry },
  subject: string,
  handlers: readonly Handler[],
  signal: AbortSignal,
): Promise<void> {
  const byName = new Map(handlers.map((handler) => [handler.name, handler]))
  const subscription = await ports.bus.serve(subject, async (payload) => {
    try {
      if (signal.aborted) throw new MoraineError('NOT_SERVING', 'The server has stopped')
      const { header, parts } = decodeFrame(payload)
      const { call, user, value } = requestEnvelope.decode(header)
      const handler = byName.get(call)
      if (!handler) throw invalidArgument(`There is no call ${JSON.stringify(call.slice(0, 64))} on this subject`)
      const reply = await handler.run(value, { user, parts })
      return encodeFrame({ value: reply.value }, reply.parts)
    } catch (error) {
      const failure = toFailure(error)
      if (failure.code === 'INTERNAL')
        ports.telemetry.log('error', 'A request failed', { subject, error: failure.message })
      return encodeFrame({ error: failure }, [])
    }
  })
  closeOnAbort(subscription, signal)
}

export function closeOnAbort(subscription: Subscription, signal: AbortSignal): void {
  if (signal.aborted) subscription.close()
  else signal.addEventListener('abort', () => subscription.close(), { once: true })
}
