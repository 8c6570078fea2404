// The serving side of a call. Every request passes through `serveCalls`, which asks who sent it, whether they may, and when.
import * as Schema from 'effect/Schema'
import { type Admission, type Arrival, serverStopped } from '../admission/admission.js'
import { ignore } from '../base/async.js'
import { jsonCodec, Token, toFailure } from '../base/codec.js'
import { sumOf } from '../base/collections.js'
import { invalidArgument } from '../base/errors.js'
import { encodeFrame, encodeHeader, type FrameHeader, joinFrame, parseHeader, splitFrame } from '../base/frame.js'
import { lengthOf, type Pieces } from '../base/pieces.js'
import { Refusal } from '../base/refusal.js'
import type { Catalog } from '../metadata/catalog.js'
import type { Bus, Clock, Telemetry } from '../platform/ports.js'
import type { Span } from '../platform/span.js'
import { pacer } from '../platform/time.js'
import { CALL_RULES } from '../security/call-rules.js'
import type { Gatekeeper } from '../security/gatekeeper.js'
import { enforce } from '../security/rule.js'
import { type Handler, handle, type Incoming } from './handler.js'
import { type InProcessServer, offerInProcess } from './in-process.js'
import { DecodedHeaders, EncodedHeaders } from './repeats.js'
import { logIn, type Message, withdraw } from './rpc.js'
import { closeOnAbort } from './subscriptions.js'

const requestEnvelope = jsonCodec(
  Schema.Struct({
    call: Schema.String,
    token: Schema.optional(Schema.String),
    traceparent: Schema.optional(Schema.String),
    /** A request that was told to come back has a new name for each try. */
    retry: Schema.optional(Token),
    overdue: Schema.optional(Schema.Boolean),
    value: Schema.Unknown,
  }),
  'The request',
  'INVALID_ARGUMENT',
)

type Envelope = ReturnType<typeof requestEnvelope.decode>

export interface Entrance {
  readonly bus: Bus
  readonly clock: Clock
  readonly telemetry: Telemetry
  readonly gatekeeper: Gatekeeper
  readonly admission: Admission
  /** It must include every edit whose operation has returned. */
  catalogNow(): Catalog | Promise<Catalog>
}

/** Serves until the signal fires. */
export async function serveCalls(
  entrance: Entrance,
  subject: string,
  handlers: readonly Handler[],
  signal: AbortSignal,
): Promise<void> {
  const { bus, telemetry, gatekeeper, admission, catalogNow } = entrance
  const withdrawing = handle(withdraw, ({ retry }, { caller }) => {
    admission.withdraw(caller, retry)
    return {}
  })
  const byName = new Map([...handlers, withdrawing].map((handler) => [handler.call.name, handler]))
  const requests = new DecodedHeaders<{ readonly envelope: Envelope; readonly request: unknown }>()
  const replies = new EncodedHeaders()
  const headerOf = ({ call }: Handler, value: unknown): FrameHeader => {
    const known = call.repeats && replies.get(value as object, undefined)
    if (known) return known
    const json = { value: call.response.encode(value) }
    return call.repeats ? replies.set(value as object, undefined, json) : encodeHeader(json)
  }
  const requireServing = (): void => {
    if (signal.aborted) throw serverStopped()
  }

  const admitAndRun = async (handler: Handler, token: string, arrival: Arrival, incoming: Incoming) => {
    const admitted = admission.admit(arrival)
    const permit = admitted instanceof Promise ? await admitted : admitted
    let reply: Message<unknown, Pieces> | undefined
    try {
      let { caller } = incoming
      if (permit.waited) {
        // A right may have been revoked during the wait.
        caller = await gatekeeper.identify(subject, token, catalogNow)
        requireServing()
        enforce(CALL_RULES, arrival.call, caller, arrival.request)
      }
      reply = await handler.run(arrival.request, { ...incoming, caller, stepAside: permit.stepAside })
      return reply
    } finally {
      permit.settle(
        reply ? sumOf(reply.parts, lengthOf) : 0,
        (reply?.value as { session?: string } | undefined)?.session,
      )
    }
  }

  const subscription = await bus.serve(subject, async (payload) => {
    let span: Span | undefined
    try {
      requireServing()
      const { text, parts } = splitFrame(payload)
      const known = requests.get(text)
      const envelope = known?.envelope ?? requestEnvelope.decode(parseHeader(text))
      const { call, token = '', traceparent, retry, overdue, value } = envelope
      if (call === logIn.name) return encodeFrame({ value: await gatekeeper.logIn(logIn.request.decode(value)) }, [])
      const caller = await gatekeeper.identify(subject, token, catalogNow)
      // That may have taken long, and a server that has stopped meanwhile has dropped what it knew.
      requireServing()
      const handler = byName.get(call)
      if (!handler) throw invalidArgument(`There is no call ${JSON.stringify(call.slice(0, 64))} on this subject`)
      if (traceparent !== undefined) span = telemetry.spans?.begin(call, traceparent, caller)
      const request = known ? known.request : handler.call.request.decode(value)
      if (!known && handler.call.repeats && traceparent === undefined) requests.set(text, { envelope, request })
      // Before admission, so that nobody uses up the quota of a namespace that they may not touch.
      enforce(CALL_RULES, call, caller, request)
      const arrival = { call, caller, request, bytes: payload.length, retry, overdue }
      const incoming = { caller, parts, span }
      const reply = await (handler.once
        ? handler.once(request, { caller, parts, retry }, (mayBeRefused) =>
            admitAndRun(handler, token, arrival, { caller, parts, span, mayBeRefused }),
          )
        : admitAndRun(handler, token, arrival, incoming))
      const frame = joinFrame(headerOf(handler, reply.value), reply.parts)
      span?.end()
      return frame
    } catch (error) {
      span?.end(error)
      const failure = toFailure(error)
      if (failure.code === 'INTERNAL') telemetry.log('error', 'A request failed', { subject, error: failure.message })
      const advice = error instanceof Refusal && { retryAfterMs: error.retryAfterMs, overQuota: error.overQuota }
      return encodeFrame({ error: failure, ...advice }, [])
    }
  })
  closeOnAbort(subscription, signal)
  if (handlers.some(({ now }) => now)) offerInProcess(bus, subject, inProcessEntrance(entrance, byName, signal), signal)
}

/** It takes the same steps as `serveCalls`, in the same order. */
function inProcessEntrance(
  { clock, gatekeeper, admission, catalogNow }: Entrance,
  handlers: ReadonlyMap<string, Handler>,
  signal: AbortSignal,
): InProcessServer {
  const answer: InProcessServer['answerNow'] = (token, call, request, parts) => {
    const catalog = catalogNow()
    if (catalog instanceof Promise) return void catalog.catch(ignore)
    const caller = gatekeeper.identifyNow(token, catalog)
    if (!caller || signal.aborted) return undefined
    enforce(CALL_RULES, call, caller, request)
    const permit = admission.admitNow(caller, request)
    if (!permit) return undefined
    try {
      return handlers.get(call)?.now?.(request, { caller, parts })
    } finally {
      permit.settle(0, undefined)
    }
  }
  return {
    pace: pacer(clock, undefined),
    answerNow(token, call, request, parts) {
      try {
        return answer(token, call, request, parts)
      } catch {
        return undefined
      }
    },
  }
}
