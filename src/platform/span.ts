// Spans on OpenTelemetry's model. Moraine's own hold ids, counts and error codes: never a row, a cell or a message.
import { MoraineError } from '../base/errors.js'

export const SPAN_TEXT_LENGTH_MAX = 256
/** For attributes, and for annotations. */
export const SPAN_DETAILS_MAX = 32
const CHILDREN_MAX = 500
const TRACEPARENT = /^(?!ff)[\da-f]{2}-(?!0{32})([\da-f]{32})-(?!0{16})([\da-f]{16})-([\da-f]{2})(?:$|(?<!^00.*)-)/

export type Attributes = Readonly<Record<string, string | number | boolean>>

/** A finished span. */
export interface SpanRecord {
  readonly traceId: string
  readonly spanId: string
  readonly parentId?: string | undefined
  /** A client began its trace with this span. It has a parent only if that lies in another system. */
  readonly isRoot?: boolean | undefined
  readonly name: string
  readonly kind: 'internal' | 'client' | 'server'
  /** A server's role, or the name of a client's program. */
  readonly service: string
  /** A server's name, or a client's host. */
  readonly location: string
  /** On whose behalf the work was done. */
  readonly user: string
  /** Tells apart users who had the same name. Every stored span has it. */
  readonly userId?: number | undefined
  /** Wall-clock milliseconds, on the clock of the process that made it. */
  readonly startMs: number
  readonly durationMs: number
  readonly attributes: Attributes
  readonly annotations: ReadonlyArray<{ readonly timeMs: number; readonly text: string }>
  /** The code of the error that ended it. */
  readonly error?: string | undefined
}

/** What a span and its descendants in one process share. */
export interface SpanOrigin extends Pick<SpanRecord, 'service' | 'location' | 'user' | 'userId'> {
  readonly clock: { now(): number; monotonic(): number }
  readonly random: { bytes(length: number): Buffer }
  record(span: SpanRecord): void
}

export interface TraceContext {
  readonly traceId: string
  readonly parentId: string
  readonly sampled: boolean
}

/** Reads W3C's `traceparent`. As that standard asks, one that is not valid counts as absent. */
export function parseTraceparent(header: string): TraceContext | undefined {
  const [, traceId, parentId, flags] = (header.length <= SPAN_TEXT_LENGTH_MAX && TRACEPARENT.exec(header)) || []
  return flags ? { traceId: traceId!, parentId: parentId!, sampled: (Number.parseInt(flags, 16) & 1) === 1 } : undefined
}

interface Beginning extends Partial<Pick<SpanRecord, 'traceId' | 'parentId' | 'isRoot' | 'kind' | 'startMs'>> {
  readonly name: string
}

export class Span {
  readonly traceId: string
  readonly spanId: string
  readonly #origin: SpanOrigin
  readonly #beginning: Beginning
  readonly #startMs: number
  readonly #startedAt: number
  readonly #attributes = new Map<string, Attributes[string]>()
  readonly #annotations: Array<SpanRecord['annotations'][number]> = []
  #children = 0
  #ended = false

  constructor(origin: SpanOrigin, beginning: Beginning) {
    this.traceId = beginning.traceId ?? origin.random.bytes(16).toString('hex')
    this.spanId = origin.random.bytes(8).toString('hex')
    this.#origin = origin
    this.#beginning = beginning
    this.#startMs = beginning.startMs ?? origin.clock.now()
    this.#startedAt = origin.clock.monotonic()
  }

  get traceparent(): string {
    return `00-${this.traceId}-${this.spanId}-01`
  }

  get ended(): boolean {
    return this.#ended
  }

  /** Undefined once this span has had too many. */
  child(name: string, attributes: Attributes = {}, kind: SpanRecord['kind'] = 'internal'): Span | undefined {
    if (++this.#children > CHILDREN_MAX) return undefined
    const { traceId, spanId: parentId } = this
    const child = new Span(this.#origin, { name, kind, traceId, parentId, startMs: this.#now() })
    for (const [key, value] of Object.entries(attributes)) child.set(key, value)
    return child
  }

  set(name: string, value: Attributes[string]): void {
    const key = clip(name)
    // One place is kept for `childrenDropped`.
    if (this.#attributes.size >= SPAN_DETAILS_MAX - 1 && !this.#attributes.has(key)) return
    this.#attributes.set(key, typeof value === 'boolean' || Number.isFinite(value) ? value : clip(String(value)))
  }

  annotate(text: string): void {
    if (this.#annotations.length < SPAN_DETAILS_MAX && !this.#ended)
      this.#annotations.push({ timeMs: this.#now(), text: clip(text) })
  }

  /** Only the first call counts. */
  end(error?: unknown): void {
    if (this.#ended) return
    this.#ended = true
    if (this.#children > CHILDREN_MAX) this.#attributes.set('childrenDropped', this.#children - CHILDREN_MAX)
    const { service, location, user, userId } = this.#origin
    const { name, kind = 'internal', parentId, isRoot } = this.#beginning
    this.#origin.record({
      traceId: this.traceId,
      spanId: this.spanId,
      parentId,
      isRoot,
      name: clip(name),
      kind,
      service: clip(service),
      location: clip(location),
      user: clip(user),
      userId,
      startMs: this.#startMs,
      durationMs: this.#origin.clock.monotonic() - this.#startedAt,
      attributes: Object.fromEntries(this.#attributes),
      annotations: this.#annotations,
      error: error === undefined ? undefined : error instanceof MoraineError ? error.code : 'ERROR',
    })
  }

  #now(): number {
    return this.#startMs + this.#origin.clock.monotonic() - this.#startedAt
  }
}

/** Ends the span, if there is one, when the work does. */
export function spanning<T>(span: Span | undefined, work: Promise<T>): Promise<T> {
  if (span) {
    work.then(
      () => span.end(),
      (error: unknown) => span.end(error ?? null),
    )
  }
  return work
}

function clip(text: string): string {
  return text.slice(0, SPAN_TEXT_LENGTH_MAX)
}
