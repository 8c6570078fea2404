// OpenTelemetry's protocol, as JSON over HTTP.
import { ignore } from '../base/async.js'
import { groupBy } from '../base/collections.js'
import { MoraineError } from '../base/errors.js'
import type { Clock } from './ports.js'
import type { Attributes, SpanRecord } from './span.js'
import { systemClock, systemRandom } from './system.js'
import { sleep } from './time.js'

const TIMEOUT_MS = 10_000
const TRIES_MAX = 5
const FIRST_WAIT_MS = 500
/** No try starts later than this, since newer spans wait meanwhile. */
const RETRY_MS = 30_000
/** The protocol allows a retry after these alone. */
const RETRYABLE_STATUSES: readonly number[] = [429, 502, 503, 504]
const KINDS: Readonly<Record<SpanRecord['kind'], number>> = { internal: 1, server: 2, client: 3 }
const STATUS_ERROR = 2

export interface OtlpSettings {
  /** The whole URL. */
  readonly endpoint: string
  readonly headers: Readonly<Record<string, string>>
}

export type SpanExporter = (spans: readonly SpanRecord[], signal: AbortSignal) => Promise<void>

interface Failure {
  readonly message: string
  /** The least wait before another try. Undefined if none can succeed. */
  readonly waitMs: number | undefined
}

/** Its errors name neither the URL nor a header, since both can hold a key. */
export function otlpExporter(settings: OtlpSettings, clock: Clock = systemClock): SpanExporter {
  return async (spans, signal) => {
    const body = JSON.stringify(exportRequest(spans))
    const deadline = clock.monotonic() + RETRY_MS
    for (let tries = 1; ; tries++) {
      const failure = await post(settings, body, signal)
      if (!failure) return
      const backOffMs = FIRST_WAIT_MS * 2 ** (tries - 1) * (1 + systemRandom.next() / 2)
      const waitMs = Math.max(failure.waitMs ?? Number.POSITIVE_INFINITY, backOffMs)
      if (tries === TRIES_MAX || clock.monotonic() + waitMs > deadline || signal.aborted)
        throw new MoraineError('UNAVAILABLE', `The OTLP endpoint ${failure.message}`)
      await sleep(clock, waitMs, signal)
    }
  }
}

async function post(
  { endpoint, headers }: OtlpSettings,
  body: string,
  signal: AbortSignal,
): Promise<Failure | undefined> {
  const cancel = new AbortController()
  const abort = (): void => cancel.abort()
  const timer = setTimeout(abort, TIMEOUT_MS).unref()
  signal.addEventListener('abort', abort)
  try {
    const response = await fetch(endpoint, {
      method: 'POST',
      headers: { ...headers, 'content-type': 'application/json' },
      body,
      // The headers are for this server alone.
      redirect: 'manual',
      signal: cancel.signal,
    })
    await response.body?.cancel().catch(ignore)
    if (response.ok) return undefined
    const waitMs = RETRYABLE_STATUSES.includes(response.status) ? askedWaitMs(response.headers) : undefined
    return { message: `answered ${response.status}`, waitMs }
  } catch (error) {
    const { cause, name } = error as Error
    return { message: `did not answer (${(cause as NodeJS.ErrnoException | undefined)?.code ?? name})`, waitMs: 0 }
  } finally {
    clearTimeout(timer)
    signal.removeEventListener('abort', abort)
  }
}

/** Retry-After holds seconds or a date. */
function askedWaitMs(headers: Headers): number {
  const text = headers.get('retry-after') ?? ''
  return (/^\d+$/.test(text) ? Number(text) * 1000 : Date.parse(text) - systemClock.now()) || 0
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
