import { hasCode, MoraineError } from '../base/errors.js'
import type { SpanRecord } from '../platform/span.js'
import { listTraces, readTrace, TRACER_SUBJECT } from '../protocol/trace-calls.js'
import type { Span, TraceSummary } from './api.js'
import type { Observer } from './observer.js'

const TRACES_MAX = 200

function summaryOf({ traceId, name, service, location, startMs, durationMs, error }: SpanRecord): TraceSummary {
  const process = location.includes(service) ? location : `${service} on ${location}`
  return { id: traceId, name, process, startedAt: startMs, durationMs, error }
}

function explain(error: unknown): never {
  if (!hasCode(error, 'NO_RESPONDER')) throw error
  throw new MoraineError(
    'UNAVAILABLE',
    'No tracer runs, so traces are neither stored nor read. Start "moraine tracer".',
  )
}

export async function tracesOf({ rpc }: Observer): Promise<TraceSummary[]> {
  return (await rpc.call(TRACER_SUBJECT, listTraces, { limit: TRACES_MAX }).catch(explain)).map(summaryOf)
}

export async function spansOf({ rpc }: Observer, traceId: string): Promise<Span[]> {
  const spans = await rpc.call(TRACER_SUBJECT, readTrace, { traceId }).catch(explain)
  if (spans.length === 0) throw new MoraineError('NOT_FOUND', 'There is no such trace. It may have aged off.')
  return spans.map((span) => ({
    ...summaryOf(span),
    id: span.spanId,
    parent: span.parentId,
    attributes: Object.fromEntries(
      Object.entries({ user: span.user, ...span.attributes }).map(([name, value]) => [name, String(value)]),
    ),
    events: span.annotations.map(({ timeMs, text }) => ({ at: timeMs, name: text })),
  }))
}
