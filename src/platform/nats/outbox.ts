const WINDOW_BYTES: number = 8 * 1024 * 1024

interface Queued {
  readonly sizeBytes: number
  send(): void
}

/**
 * Paces a burst: after each window of bytes it waits until NATS has read them. Sent in one go, a burst would keep this
 * process from reading its answers, and NATS drops a connection for which 64 MiB are pending. Order is kept. What waits
 * here is bounded by the callers, as the socket's own buffer would be.
 */
export class Outbox {
  readonly #flush: () => Promise<void>
  #queue: Queued[] = []
  #unconfirmedBytes = 0
  #pause: Promise<void> | undefined

  constructor(flush: () => Promise<void>) {
    this.#flush = flush
  }

  /** `send` must not throw. */
  add(sizeBytes: number, send: () => void): void {
    if (this.#pause) {
      this.#queue.push({ sizeBytes, send })
      return
    }
    send()
    this.#unconfirmedBytes += sizeBytes
    if (this.#unconfirmedBytes < WINDOW_BYTES) return
    const resume = (): void => this.#resume()
    this.#pause = this.#flush().then(resume, resume)
  }

  /** Resolves once nothing waits. */
  async drained(): Promise<void> {
    while (this.#queue.length > 0) await this.#pause
  }

  clear(): void {
    this.#queue = []
  }

  #resume(): void {
    const queue = this.#queue
    this.#queue = []
    this.#pause = undefined
    this.#unconfirmedBytes = 0
    for (const { sizeBytes, send } of queue) this.add(sizeBytes, send)
  }
}
