// The calls of the tracer.
import * as Schema from 'effect/Schema'
import { SPAN_DETAILS_MAX, SPAN_TEXT_LENGTH_MAX, type SpanRecord } from '../platform/span.js'
import { SPANS_PER_BATCH_MAX } from '../platform/span-queue.js'
import { defineCall, Nothing } from './rpc.js'

/** Served by every tracer. */
export const TRACER_SUBJECT = 'public.tracer'
export const TRACES_LISTED_MAX = 1000

/** Twice this still fits OTLP's 64 bits of nanoseconds. */
const TIME_MS_MAX = 9e12

const Text = Schema.String.check(Schema.isMaxLength(SPAN_TEXT_LENGTH_MAX))
const TraceId = Schema.String.check(Schema.isPattern(/^[\da-f]{32}$/))
const SpanId = Schema.String.check(Schema.isPattern(/^[\da-f]{16}$/))
const Milliseconds = Schema.Finite.check(Schema.isBetween({ minimum: 0, maximum: TIME_MS_MAX }))

export const SpanShape: Schema.Codec<SpanRecord, unknown> = Schema.Struct({
  traceId: TraceId,
  spanId: SpanId,
  parentId: Schema.optional(SpanId),
  isRoot: Schema.optional(Schema.Boolean),
  name: Text,
  kind: Schema.Literals(['internal', 'client', 'server']),
  service: Text,
  location: Text,
  user: Text,
  userId: Schema.optional(Schema.Int),
  startMs: Milliseconds,
  durationMs: Milliseconds,
  attributes: Schema.Record(Text, Schema.Union([Text, Schema.Finite, Schema.Boolean])).check(
    Schema.isMaxProperties(SPAN_DETAILS_MAX),
  ),
  annotations: Schema.Array(Schema.Struct({ timeMs: Milliseconds, text: Text })).check(
    Schema.isMaxLength(SPAN_DETAILS_MAX),
  ),
  error: Schema.optional(Text),
})

/** Replies once the spans are stored or dropped, or after a short wait. */
export const reportSpans = defineCall(
  'reportSpans',
  Schema.Array(SpanShape).check(Schema.isMaxLength(SPANS_PER_BATCH_MAX)),
  Nothing,
)

/** The spans of a trace that the caller may see, by time. */
export const readTrace = defineCall('readTrace', Schema.Struct({ traceId: TraceId }), Schema.Array(SpanShape))

/** The root spans of the latest traces, newest first. */
export const listTraces = defineCall(
  'listTraces',
  Schema.Struct({ limit: Schema.Int.check(Schema.isBetween({ minimum: 0, maximum: TRACES_LISTED_MAX })) }),
  Schema.Array(SpanShape),
)
