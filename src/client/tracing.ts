import { hostname } from 'node:os'
import { ignore } from '../base/async.js'
import { hasCode, invalidArgument, MoraineError } from '../base/errors.js'
import { parseTraceparent, Span, type SpanRecord, spanning } from '../platform/span.js'
import type { SpanQueue } from '../platform/span-queue.js'
import { describeInstance } from '../protocol/directory-calls.js'
import type { Call } from '../protocol/rpc.js'
import { listTraces, readTrace, TRACER_SUBJECT, TRACES_LISTED_MAX } from '../protocol/trace-calls.js'
import { spanReporter } from '../routing/span-reporter.js'
import type { CallOptions, Connection } from './connection.js'
import { countOption } from './options.js'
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

const UNSAMPLED: ActiveSpan = { traceId: undefined, traceparent: undefined, set: ignore, annotate: ignore, end: ignore }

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
    requireText('The name of a span', name)
    const above = parent ?? this.#connection.ambientSpan.current
    return this.#run((above instanceof Span && above.child(name)) || UNSAMPLED, work)
  }

  /** Begins a trace that does not fit in one function. Pass it to `span`, and `end` it. */
  start(name: string, { sampler, parent, service = 'client' }: TraceOptions = {}): ActiveSpan {
    requireText('The name of a trace', name)
    requireText('service', service)
    if (parent !== undefined) requireText('parent', parent)
    if (sampler !== undefined && typeof sampler !== 'function') throw invalidArgument('sampler must be a function')
    const { ports, user, credentials, ambientSpan } = this.#connection
    const outer = parent === undefined ? ambientSpan.current : undefined
    if (outer) return outer.child(name) ?? UNSAMPLED
    const context = parent === undefined ? undefined : parseTraceparent(parent)
    if (!(context ? context.sampled : !sampler || sampler(ports.random.next()))) return UNSAMPLED
    this.#reporter ??= spanReporter(ports, credentials)
    const record = (span: SpanRecord): void => this.#reporter!.add(span)
    const origin = { clock: ports.clock, random: ports.random, service, location: hostname(), user, record }
    return new Span(origin, { ...context, name, isRoot: true })
  }

  /** Sends this connection's finished spans now. Those of the servers can follow a moment later. */
  async flush(): Promise<void> {
    await this.#reporter?.flush()
  }

  /** The stored spans of a trace, by time. Without System.SYSTEM a user sees only their own. */
  async read(traceId: string, options?: CallOptions): Promise<readonly SpanRecord[]> {
    if (typeof traceId !== 'string' || !/^[\da-f]{32}$/.test(traceId))
      throw invalidArgument("A trace's id is 32 hexadecimal digits")
    return this.#ask(readTrace, { traceId }, options)
  }

  /** The first span of each of the latest traces, newest first: 100 by default, at most 1,000. It needs System.SYSTEM. */
  async list(options: CallOptions & { readonly limit?: number | undefined } = {}): Promise<readonly SpanRecord[]> {
    const limit = Math.min(countOption('limit', options.limit, LISTED_DEFAULT), TRACES_LISTED_MAX)
    return this.#ask(listTraces, { limit }, options)
  }

  #run<T>(span: ActiveSpan, work: (span: ActiveSpan) => T | Promise<T>): T | Promise<T> {
    if (typeof work !== 'function') throw invalidArgument('A span needs a function to run')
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

function requireText(what: string, value: unknown): void {
  if (typeof value !== 'string') throw invalidArgument(`${what} must be text`)
}
