// OpenTelemetry's protocol, as JSON over HTTP.
import { groupBy } from '../base/collections.js'
import { MoraineError } from '../base/errors.js'
import type { Attributes, SpanRecord } from './span.js'

const TIMEOUT_MS = 10_000
const KINDS: Readonly<Record<SpanRecord['kind'], number>> = { internal: 1, server: 2, client: 3 }
const STATUS_ERROR = 2

export interface OtlpSettings {
  /** The whole URL. */
  readonly endpoint: string
  readonly headers: Readonly<Record<string, string>>
}

export type SpanExporter = (spans: readonly SpanRecord[], signal: AbortSignal) => Promise<void>

/** Its errors name neither the URL nor a header, since both can hold a key. */
export function otlpExporter({ endpoint, headers }: OtlpSettings): SpanExporter {
  return async (spans, signal) => {
    const cancel = new AbortController()
    const abort = (): void => cancel.abort()
    const timer = setTimeout(abort, TIMEOUT_MS).unref()
    signal.addEventListener('abort', abort)
    try {
      const response = await fetch(endpoint, {
        method: 'POST',
        headers: { ...headers, 'content-type': 'application/json' },
        body: JSON.stringify(exportRequest(spans)),
        // The headers are for this server alone.
        redirect: 'manual',
        signal: cancel.signal,
      }).catch((error: Error) => {
        const why = (error.cause as NodeJS.ErrnoException | undefined)?.code ?? error.name
        throw new MoraineError('UNAVAILABLE', `The OTLP endpoint did not answer (${why})`)
      })
      await response.body?.cancel()
      if (!response.ok) throw new MoraineError('UNAVAILABLE', `The OTLP endpoint answered ${response.status}`)
    } finally {
      clearTimeout(timer)
      signal.removeEventListener('abort', abort)
    }
  }
}

function exportRequest(spans: readonly SpanRecord[]): object {
  const byProcess = groupBy(spans, ({ service, location }) => JSON.stringify([service, location]))
  return {
    resourceSpans: [...byProcess.values()].map((own) => ({
      resource: {
        attributes: keyValues({ 'service.name': own[0]!.service, 'service.instance.id': own[0]!.location }),
      },
      scopeSpans: [{ scope: { name: 'moraine' }, spans: own.map(otlpSpan) }],
    })),
  }
}

function otlpSpan(span: SpanRecord): object {
  return {
    traceId: span.traceId,
    spanId: span.spanId,
    parentSpanId: span.parentId,
    name: span.name,
    kind: KINDS[span.kind],
    startTimeUnixNano: nanoseconds(span.startMs),
    endTimeUnixNano: nanoseconds(span.startMs + span.durationMs),
    attributes: keyValues({ ...span.attributes, 'enduser.id': span.user }),
    events: span.annotations.map(({ timeMs, text }) => ({ timeUnixNano: nanoseconds(timeMs), name: text })),
    status: span.error === undefined ? {} : { code: STATUS_ERROR, message: span.error },
  }
}

function nanoseconds(ms: number): string {
  return String(BigInt(Math.round(ms * 1000)) * 1000n)
}

function keyValues(attributes: Attributes): object[] {
  return Object.entries(attributes).map(([key, value]) => ({ key, value: anyValue(value) }))
}

function anyValue(value: Attributes[string]): object {
  if (typeof value === 'string') return { stringValue: value }
  if (typeof value === 'boolean') return { boolValue: value }
  return Number.isSafeInteger(value) ? { intValue: String(value) } : { doubleValue: value }
}
