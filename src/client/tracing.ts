import { hostname } from 'node:os'
import { ignore } from '../base/async.js'
import { checkMethods, ENDING, immediate, promised } from '../base/call-checks.js'
import { hasCode, invalidArgument, MoraineError } from '../base/errors.js'
import * as is from '../base/value-checks.js'
import { parseTraceparent, Span, type SpanRecord, spanning } from '../platform/span.js'
import type { SpanQueue } from '../platform/span-queue.js'
import { describeInstance } from '../protocol/directory-calls.js'
import type { Call } from '../protocol/rpc.js'
import { listTraces, readTrace, TRACER_SUBJECT, TRACES_LISTED_MAX } from '../protocol/trace-calls.js'
import { spanReporter } from '../routing/span-reporter.js'
import type { CallOptions, Connection } from './connection.js'
import { CALL, callOptions } from './option-checks.js'
import type { Sampler } from './samplers.js'

const LISTED_DEFAULT = 100

/** A span under way. If its trace is not sampled, it has no ids and its methods do nothing. */
export interface ActiveSpan {
  readonly traceId: string | undefined
  /** W3C's header, to continue the trace in another program. */
  readonly traceparent: string | undefined
  set(name: string, value: string | number | boolean): void
  /** Notes that something happened now. */
  annotate(text: string): void
  end(error?: unknown): void
}

export interface TraceOptions {
  /** Default: every trace is recorded. */
  readonly sampler?: Sampler | undefined
  /** A `traceparent` header. A valid one is continued, and its flag decides in place of the sampler. */
  readonly parent?: string | undefined
  /** The name of this program. Default `client`. */
  readonly service?: string | undefined
}

const SPAN_SIGNATURES = {
  set: immediate({ name: is.text, value: is.anything }),
  annotate: immediate({ text: is.text }),
  end: immediate({ error: is.anything }),
}
const UNSAMPLED: ActiveSpan = handedOut({
  traceId: undefined,
  traceparent: undefined,
  set: ignore,
  annotate: ignore,
  end: ignore,
})

/** Records where the time of this connection's calls goes, here and on the servers. */
export class Tracing {
  readonly #connection: Connection
  #reporter: SpanQueue | undefined

  /** @internal */
  constructor(connection: Connection) {
    this.#connection = connection
  }

  /** Runs `work` as a trace. The calls that it makes on this connection become spans. */
  async trace<T>(name: string, work: (span: ActiveSpan) => T | Promise<T>, options?: TraceOptions): Promise<T> {
    return this.#run(this.start(name, options), work)
  }

  /** Runs `work` as a part of `parent`, or of the trace that the caller runs in. Without either it only runs. */
  async span<T>(name: string, work: (span: ActiveSpan) => T | Promise<T>, parent?: ActiveSpan): Promise<T> {
    const above = parent ?? this.#connection.ambientSpan.current
    return this.#run(childOf(above, name), work)
  }

  /** Begins a trace that does not fit in one function. Pass it to `span`, and `end` it. */
  start(name: string, { sampler, parent, service = 'client' }: TraceOptions = {}): ActiveSpan {
    const { ports, user, credentials, ambientSpan } = this.#connection
    const outer = parent === undefined ? ambientSpan.current : undefined
    if (outer) return childOf(outer, name)
    const context = parent === undefined ? undefined : parseTraceparent(parent)
    if (!(context ? context.sampled : !sampler || sampler(ports.random.next()))) return UNSAMPLED
    this.#reporter ??= spanReporter(ports, credentials)
    const record = (span: SpanRecord): void => this.#reporter!.add(span)
    const origin = { clock: ports.clock, random: ports.random, service, location: hostname(), user, record }
    return handedOut(new Span(origin, { ...context, name, isRoot: true }))
  }

  /** Sends this connection's finished spans now. Those of the servers can follow a moment later. */
  async flush(): Promise<void> {
    await this.#reporter?.flush()
  }

  /** The stored spans of a trace, by time. Without System.SYSTEM a user sees only their own. */
  async read(traceId: string, options?: CallOptions): Promise<readonly SpanRecord[]> {
    if (!/^[\da-f]{32}$/.test(traceId)) throw invalidArgument("A trace's id is 32 hexadecimal digits")
    return this.#ask(readTrace, { traceId }, options)
  }

  /** The first span of each of the latest traces, newest first: 100 by default, at most 1,000. It needs System.SYSTEM. */
  async list(options: CallOptions & { readonly limit?: number | undefined } = {}): Promise<readonly SpanRecord[]> {
    const limit = Math.min(options.limit ?? LISTED_DEFAULT, TRACES_LISTED_MAX)
    return this.#ask(listTraces, { limit }, options)
  }

  #run<T>(span: ActiveSpan, work: (span: ActiveSpan) => T | Promise<T>): T | Promise<T> {
    if (!(span instanceof Span)) return work(span)
    return spanning(
      span,
      this.#connection.ambientSpan.run(span, () => work(span)),
    )
  }

  #ask<Request, Response>(call: Call<Request, Response>, request: Request, options?: CallOptions): Promise<Response> {
    const attempt = (signal: AbortSignal): Promise<Response> =>
      this.#connection.router.rpc.call(TRACER_SUBJECT, call, request, signal).catch(async (cause: unknown) => {
        if (!hasCode(cause, 'NO_RESPONDER')) throw cause
        // If the rest of the store is away too, that is an outage to ride out.
        await this.#connection.router.askDirectory(describeInstance, {}, signal)
        throw new MoraineError('NOT_FOUND', 'No tracer is running. Start one with "moraine tracer"', { cause })
      })
    return this.#connection.persist(attempt, options)
  }
}

function childOf(parent: ActiveSpan | undefined, name: string): ActiveSpan {
  const child = parent instanceof Span ? parent.child(name) : undefined
  return child ? handedOut(child) : UNSAMPLED
}

/** The span's own methods are checked, and not those of its class, which the servers use too. */
function handedOut<Handed extends ActiveSpan>(span: Handed): Handed {
  checkMethods<ActiveSpan>('span', span, SPAN_SIGNATURES)
  return span
}

const traceOptions = is.options<TraceOptions>({ sampler: is.callable, parent: is.text, service: is.text })
const activeSpan = is.such('a span', (value) => typeof Object(value).annotate === 'function')

checkMethods('tracing', Tracing.prototype, {
  trace: promised({ name: is.text, work: is.callable, options: traceOptions }),
  span: promised({ name: is.text, work: is.callable, parent: is.optional(activeSpan) }),
  start: immediate({ name: is.text, options: traceOptions }),
  flush: ENDING,
  read: promised({ traceId: is.text, options: callOptions }),
  list: promised({ options: is.options({ limit: is.count, ...CALL }) }),
})
