import { AsyncLocalStorage } from 'node:async_hooks'
import type { Span } from '../platform/span.js'

/** The span that the running code works under. On Node 20 the storage slows every promise, so it is on only meanwhile. */
export class AmbientSpan {
  readonly #storage = new AsyncLocalStorage<Span>()
  #running = 0

  /** A timer or loop that began under a span outlives it, and is then no longer part of it. */
  get current(): Span | undefined {
    const span = this.#running === 0 ? undefined : this.#storage.getStore()
    return span?.ended ? undefined : span
  }

  async run<T>(span: Span, work: () => T | Promise<T>): Promise<T> {
    this.#running++
    try {
      return await this.#storage.run(span, work)
    } finally {
      if (--this.#running === 0) this.#storage.disable()
    }
  }
}
