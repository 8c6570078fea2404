// Why a read settles a conditional write whose caller has given up on it.
//
// Each request for such a write names a deadline on this server's monotonic clock, and the caller reports an unknown
// outcome only after the last of them has passed (see `Round.lapse`). The tablet hands the write to the log only before
// that deadline. So when a later read arrives, the write has been applied, or never will be, or is on its way into the
// log. Only in the last case can the read not be answered yet. If the server dies instead, its successor fences the log
// before it serves anything.

import { MoraineError } from '../base/errors.js'
import { Range } from '../data/range.js'
import type { RoundId } from '../metadata/saved-writers.js'
import type { Clock, Telemetry } from '../platform/ports.js'
import { WriteRefusal } from '../protocol/data-calls.js'

/** Shared by the requests for one round that are in the tablet together, so that a resend renews a slow check. */
export interface Deadline {
  at: number
  requests: number
}

export class WriteDeadlines {
  readonly #ports: { readonly clock: Clock; readonly telemetry: Telemetry }
  readonly #byRound = new Map<string, Deadline>()
  /** The rows of the writes that the log has taken and not yet made durable. */
  readonly #landing = new Map<Deadline, ReadonlySet<string>>()

  constructor(ports: { readonly clock: Clock; readonly telemetry: Telemetry }) {
    this.#ports = ports
  }

  async during<T>(round: RoundId, at: number, request: (deadline: Deadline) => Promise<T>): Promise<T> {
    const key = `${round.writer} ${round.sequence}`
    const deadline = this.#byRound.get(key) ?? { at, requests: 0 }
    this.#byRound.set(key, deadline)
    deadline.at = Math.max(deadline.at, at)
    deadline.requests++
    try {
      return await request(deadline)
    } finally {
      if (--deadline.requests === 0) this.#byRound.delete(key)
    }
  }

  requireInTime(deadline: Deadline): void {
    if (this.#ports.clock.monotonic() < deadline.at) return
    this.#ports.telemetry.probe('write misses its deadline')
    throw new WriteRefusal('deadline', 'The write was not decided in the time that its sender allowed')
  }

  /** Runs `append` in the same step as the last look at the deadline. The rows are in Latin-1. */
  async land(deadline: Deadline, rows: ReadonlySet<string>, append: () => Promise<void>): Promise<void> {
    this.requireInTime(deadline)
    this.#landing.set(deadline, rows)
    try {
      await append()
    } finally {
      this.#landing.delete(deadline)
    }
  }

  /** Refuses a read for as long as a write that its caller may have given up on could still land in these ranges. */
  requireSettled(ranges: readonly Range[]): void {
    for (const [deadline, rows] of this.#landing) {
      if (this.#ports.clock.monotonic() < deadline.at) continue
      for (const row of rows) {
        const whole = Range.exact(Buffer.from(row, 'latin1'))
        if (!ranges.some((range) => range.intersect(whole))) continue
        this.#ports.telemetry.probe('read waits for an overdue write')
        throw new MoraineError('BUSY', 'A conditional write to the row is still on its way into the log')
      }
    }
  }
}
