import type { Clock } from '../platform/ports.js'

/** A wait this long counts as one more file, so that no tablet waits for ever. */
const WAIT_MS_PER_FILE = 10_000

export interface Applicant {
  readonly isSystem: boolean
  /** Asked anew at each turn, since flushes go on meanwhile. */
  files(): number
}

interface Waiting extends Applicant {
  readonly since: number
  start(): void
}

/** Gives out a server's turns to compact: system tablets first, then those with the most files. A tablet waits at most once. */
export class CompactionQueue {
  readonly #clock: Clock
  readonly #limit: () => number
  readonly #waiting = new Set<Waiting>()
  #running = 0

  constructor(clock: Clock, limit: () => number) {
    this.#clock = clock
    this.#limit = limit
  }

  get running(): number {
    return this.#running
  }

  get waiting(): number {
    return this.#waiting.size
  }

  async run<T>(applicant: Applicant, task: () => Promise<T>): Promise<T> {
    await new Promise<void>((start) => {
      const waiting = { ...applicant, since: this.#clock.monotonic(), start }
      this.#waiting.add(waiting)
      if (this.#running < this.#limitFor(waiting)) this.#admit()
    })
    try {
      return await task()
    } finally {
      this.#running--
      this.#admit()
    }
  }

  /** Every table depends on the system tablets, so one of them may run beside user compactions that take hours. */
  #limitFor({ isSystem }: Applicant): number {
    return this.#limit() + (isSystem ? 1 : 0)
  }

  #admit(): void {
    for (let next = this.#mostUrgent(); next && this.#running < this.#limitFor(next); next = this.#mostUrgent()) {
      this.#waiting.delete(next)
      this.#running++
      next.start()
    }
  }

  #mostUrgent(): Waiting | undefined {
    let best: Waiting | undefined
    let bestUrgency = Number.NEGATIVE_INFINITY
    for (const waiting of this.#waiting) {
      if (waiting.isSystem) return waiting
      const urgency = waiting.files() - waiting.since / WAIT_MS_PER_FILE
      if (urgency <= bestUrgency) continue
      best = waiting
      bestUrgency = urgency
    }
    return best
  }
}
