// The serving side of a call. Every request passes through `serveCalls`, which asks who sent it and whether they may.
import * as Schema from 'effect/Schema'
import { jsonCodec, toFailure } from '../base/codec.js'
import { invalidArgument, MoraineError } from '../base/errors.js'
import { encodeFrame, encodeHeader, type FrameHeader, joinFrame, parseHeader, splitFrame } from '../base/frame.js'
import type { Catalog } from '../metadata/catalog.js'
import type { Bus, Telemetry } from '../platform/ports.js'
import type { Span } from '../platform/span.js'
import { CALL_RULES } from '../security/call-rules.js'
import type { Gatekeeper } from '../security/gatekeeper.js'
import { enforce } from '../security/rule.js'
import type { Handler } from './handler.js'
import { DecodedHeaders, EncodedHeaders } from './repeats.js'
import { logIn } from './rpc.js'
import { closeOnAbort } from './subscriptions.js'

const requestEnvelope = jsonCodec(
  Schema.Struct({
    call: Schema.String,
    token: Schema.optional(Schema.String),
    traceparent: Schema.optional(Schema.String),
    value: Schema.Unknown,
  }),
  'The request',
  'INVALID_ARGUMENT',
)

type Envelope = ReturnType<typeof requestEnvelope.decode>

export interface Entrance {
  readonly bus: Bus
  readonly telemetry: Telemetry
  readonly gatekeeper: Gatekeeper
  /** It must include every edit whose operation has returned. */
  catalogNow(): Catalog | Promise<Catalog>
}

/** Serves until the signal fires. */
export async function serveCalls(
  { bus, telemetry, gatekeeper, catalogNow }: Entrance,
  subject: string,
  handlers: readonly Handler[],
  signal: AbortSignal,
): Promise<void> {
  const byName = new Map(handlers.map((handler) => [handler.call.name, handler]))
  const requests = new DecodedHeaders<{ readonly envelope: Envelope; readonly request: unknown }>()
  const replies = new EncodedHeaders()
  const headerOf = ({ call }: Handler, value: unknown): FrameHeader => {
    const known = call.repeats && replies.get(value as object, undefined)
    if (known) return known
    const json = { value: call.response.encode(value) }
    return call.repeats ? replies.set(value as object, undefined, json) : encodeHeader(json)
  }
  const requireServing = (): void => {
    if (signal.aborted) throw new MoraineError('NOT_SERVING', 'The server has stopped')
  }
  const subscription = await bus.serve(subject, async (payload) => {
    let span: Span | undefined
    try {
      requireServing()
      const { text, parts } = splitFrame(payload)
      const known = requests.get(text)
      const envelope = known?.envelope ?? requestEnvelope.decode(parseHeader(text))
      const { call, token = '', traceparent, value } = envelope
      if (call === logIn.name) return encodeFrame({ value: await gatekeeper.logIn(logIn.request.decode(value)) }, [])
      const caller = await gatekeeper.identify(subject, token, catalogNow)
      // That may have taken long, and a server that has stopped meanwhile has dropped what it knew.
      requireServing()
      const handler = byName.get(call)
      if (!handler) throw invalidArgument(`There is no call ${JSON.stringify(call.slice(0, 64))} on this subject`)
      if (traceparent !== undefined) span = telemetry.spans?.begin(call, traceparent, caller)
      const request = known ? known.request : handler.call.request.decode(value)
      if (!known && handler.call.repeats && traceparent === undefined) requests.set(text, { envelope, request })
      enforce(CALL_RULES, call, caller, request)
      const reply = await handler.run(request, { caller, parts, span })
      const frame = joinFrame(headerOf(handler, reply.value), reply.parts)
      span?.end()
      return frame
    } catch (error) {
      span?.end(error)
      const failure = toFailure(error)
      if (failure.code === 'INTERNAL') telemetry.log('error', 'A request failed', { subject, error: failure.message })
      return encodeFrame({ error: failure }, [])
    }
  })
  closeOnAbort(subscription, signal)
}
