import { ignore } from '../base/async.js'
import type { Cancel, Clock } from './ports.js'
import type { SpanRecord } from './span.js'

export const SPANS_PER_BATCH_MAX = 512
const QUEUED_MAX = 4096
/** A root ends last, when the queue is fullest, and without it a trace is not listed. */
const ROOM_FOR_ROOTS = 256
const GATHER_MS = 100

/** Hands spans on in batches, one batch at a time. What finds no room, or fails to go, is dropped. */
export class SpanQueue {
  readonly #clock: Clock
  readonly #send: (spans: readonly SpanRecord[]) => Promise<unknown>
  readonly #onDropped: (count: number, error?: unknown) => void
  readonly #waiting: SpanRecord[] = []
  #cancelTimer: Cancel | undefined
  #sending: Promise<void> | undefined

  constructor(
    clock: Clock,
    send: (spans: readonly SpanRecord[]) => Promise<unknown>,
    onDropped: (count: number, error?: unknown) => void = ignore,
  ) {
    this.#clock = clock
    this.#send = send
    this.#onDropped = onDropped
  }

  add(span: SpanRecord): void {
    if (this.#waiting.length >= QUEUED_MAX + (span.isRoot ? ROOM_FOR_ROOTS : 0)) {
      this.#onDropped(1)
      return
    }
    this.#waiting.push(span)
    this.#cancelTimer ??= this.#clock.after(GATHER_MS, () => void this.flush())
  }

  /** Resolves once the spans added so far are sent or dropped. It never fails. */
  async flush(): Promise<void> {
    this.#cancelTimer?.()
    this.#cancelTimer = undefined
    // The batch under way, and those that hold what waits now. Later spans must not keep the caller.
    const batches = Math.ceil(this.#waiting.length / SPANS_PER_BATCH_MAX)
    await this.#sending
    for (let batch = 0; batch < batches && (this.#sending || this.#waiting.length > 0); batch++) {
      this.#sending ??= this.#sendBatch().then(() => {
        this.#sending = undefined
      })
      await this.#sending
    }
  }

  async #sendBatch(): Promise<void> {
    const spans = this.#waiting.splice(0, SPANS_PER_BATCH_MAX)
    try {
      await this.#send(spans)
    } catch (error) {
      this.#onDropped(spans.length, error)
    }
  }
}
