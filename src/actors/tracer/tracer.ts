import { type Deferred, deferred, ignore } from '../../base/async.js'
import { toMoraineError } from '../../base/errors.js'
import { Allowance } from '../../platform/allowance.js'
import type { CounterName } from '../../platform/metrics.js'
import type { SpanExporter } from '../../platform/otlp.js'
import type { ServerPorts } from '../../platform/ports.js'
import type { SpanRecord } from '../../platform/span.js'
import { SpanQueue } from '../../platform/span-queue.js'
import { within } from '../../platform/time.js'
import { type Handler, handle } from '../../protocol/handler.js'
import { RpcClient, SERVER_WAIT_MS } from '../../protocol/rpc.js'
import { CLUSTER_STOPPED_SUBJECT } from '../../protocol/subjects.js'
import { listTraces, readTrace, reportSpans, TRACER_SUBJECT } from '../../protocol/trace-calls.js'
import { Router } from '../../routing/router.js'
import type { Caller } from '../../security/caller.js'
import { Membership, type ProcessOptions } from '../membership.js'
import { TraceTable } from './trace-table.js'

const BURST_SECONDS = 60
const DRAIN_TIMEOUT_MS = 2000

export interface TracerOptions extends ProcessOptions {
  readonly exporter?: SpanExporter | undefined
}

/** One incarnation of a tracer. Any number work side by side. */
export class Tracer {
  readonly membership: Membership
  readonly #ports: ServerPorts
  readonly #signal: AbortSignal
  readonly #table: TraceTable
  readonly #allowance: Allowance
  readonly #storing: SpanQueue
  /** Apart from the table's, so that neither holds up the other. */
  readonly #exporting: SpanQueue | undefined
  readonly #clusterStopped: Deferred<void> = deferred()

  constructor(options: TracerOptions, signal: AbortSignal) {
    const { ports, exporter } = options
    this.membership = new Membership('tracer', options, signal)
    this.#ports = ports
    this.#signal = signal
    const router = new Router(ports, new RpcClient(ports.bus, this.membership.credentials))
    this.#table = new TraceTable(router, this.membership.catalog, signal)
    this.#allowance = new Allowance(ports.clock, BURST_SECONDS)
    this.#storing = this.#queue('spansStored', 'Spans could not be stored', (spans) => this.#table.write(spans))
    this.#exporting =
      exporter && this.#queue('spansExported', 'Spans could not be exported', (spans) => exporter(spans, signal))
  }

  get clusterStopped(): Promise<void> {
    return this.#clusterStopped.promise
  }

  async join(): Promise<void> {
    const { membership } = this
    await membership.join(async () => {
      await membership.broadcasts.listen(CLUSTER_STOPPED_SUBJECT, () => this.#clusterStopped.resolve())
      await membership.serve(TRACER_SUBJECT, this.#handlers())
    })
    this.#ports.telemetry.log('info', 'The tracer has joined', { id: membership.id })
  }

  async drain(): Promise<void> {
    const flushed = Promise.all([this.#storing.flush(), this.#exporting?.flush()])
    await within(this.#ports.clock, DRAIN_TIMEOUT_MS, flushed, ignore)
  }

  release(): Promise<void> {
    return this.membership.leave()
  }

  #handlers(): Handler[] {
    return [
      handle(reportSpans, async (spans, { caller }) => {
        this.#admit(caller.isServer ? spans : spans.map((span) => asReportedBy(span, caller)))
        await within(this.#ports.clock, SERVER_WAIT_MS, this.#storing.flush(), ignore)
        return {}
      }),
      handle(readTrace, async ({ traceId }, { caller }) => {
        const seesAll = caller.hasSystem('SYSTEM')
        return (await this.#table.read(traceId)).filter(({ userId }) => seesAll || userId === caller.id)
      }),
      handle(listTraces, ({ limit }) => this.#table.list(limit)),
    ]
  }

  /** What servers record for a user counts against that user too. */
  #admit(spans: readonly SpanRecord[]): void {
    const { telemetry } = this.#ports
    const bytesPerSecond = this.membership.catalog.current.configuration.get('trace.rate.max')
    const overLimit = new Set<string>()
    for (const span of spans) {
      if (this.#allowance.take(span.user, Buffer.byteLength(JSON.stringify(span)), bytesPerSecond)) {
        this.#storing.add(span)
        this.#exporting?.add(span)
      } else {
        telemetry.metrics?.add('spansDropped')
        overLimit.add(span.user)
      }
    }
    for (const user of overLimit) telemetry.log('warn', 'Spans beyond trace.rate.max are dropped', { user })
  }

  #queue(counter: CounterName, warning: string, send: (spans: readonly SpanRecord[]) => Promise<void>): SpanQueue {
    const { clock, telemetry } = this.#ports
    return new SpanQueue(
      clock,
      (spans) => send(spans).then(() => telemetry.metrics?.add(counter, spans.length)),
      (count, error) => {
        telemetry.metrics?.add('spansDropped', count)
        if (!error || this.#signal.aborted) return
        const { code, message } = toMoraineError(error)
        telemetry.log('warn', warning, { code, error: message })
      },
    )
  }
}

/** A client cannot speak for another user, or pass for a server. */
function asReportedBy(span: SpanRecord, caller: Caller): SpanRecord {
  return { ...span, user: caller.name, userId: caller.id, kind: span.kind === 'server' ? 'internal' : span.kind }
}
