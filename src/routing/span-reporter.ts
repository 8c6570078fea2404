import { messageOf } from '../base/errors.js'
import { Allowance } from '../platform/allowance.js'
import type { ClientPorts, RequestSpans } from '../platform/ports.js'
import { parseTraceparent, Span, type SpanRecord } from '../platform/span.js'
import { SpanQueue } from '../platform/span-queue.js'
import { RpcClient } from '../protocol/rpc.js'
import { reportSpans, TRACER_SUBJECT } from '../protocol/trace-calls.js'
import type { Credentials } from '../security/credentials.js'

/** For each user, so that one cannot fill a server's queue for the others. */
const TRACED_REQUESTS_PER_SECOND = 500
const BURST_SECONDS = 2

/** Takes a process's finished spans to a tracer. */
export function spanReporter({ bus, clock, telemetry }: ClientPorts, credentials: Credentials): SpanQueue {
  const rpc = new RpcClient(bus, credentials)
  return new SpanQueue(
    clock,
    (spans) => rpc.call(TRACER_SUBJECT, reportSpans, spans),
    (count, error) => {
      telemetry.metrics?.add('spansDropped', count)
      if (error) telemetry.log('debug', 'No tracer took some spans', { error: messageOf(error) })
    },
  )
}

export function requestSpans(
  ports: ClientPorts,
  credentials: Credentials,
  process: Pick<SpanRecord, 'service' | 'location'>,
): RequestSpans {
  const { clock, random, telemetry } = ports
  const queue = spanReporter(ports, credentials)
  let allowance: Allowance | undefined
  return {
    flush: () => queue.flush(),
    begin(name, traceparent, { name: user, id: userId }) {
      const context = parseTraceparent(traceparent)
      if (!context?.sampled) return undefined
      allowance ??= new Allowance(clock, BURST_SECONDS)
      if (!allowance.take(user, 1, TRACED_REQUESTS_PER_SECOND)) return void telemetry.metrics?.add('spansDropped')
      const origin = { ...process, user, userId, clock, random, record: (span: SpanRecord) => queue.add(span) }
      return new Span(origin, { ...context, name, kind: 'server' })
    },
  }
}
