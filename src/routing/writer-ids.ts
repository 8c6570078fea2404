import type { RoundId } from '../metadata/writer-memory.js'
import { randomId } from '../platform/ids.js'
import type { Clock, Random } from '../platform/ports.js'

const IDLE_MAX = 64

/**
 * Numbers rounds. Tablets remember each writer id for a while, so ids are used again: many short-lived writers then
 * cost a tablet no more than one.
 */
export class WriterIds {
  readonly #clock: Clock
  readonly #random: Random
  readonly #settled: RoundId[] = []

  constructor(ports: { readonly clock: Clock; readonly random: Random }) {
    this.#clock = ports.clock
    this.#random = ports.random
  }

  begin(): RoundId {
    const now = Math.floor(this.#clock.now())
    const previous = this.#settled.pop()
    if (previous && previous.startedAt <= now)
      return { writer: previous.writer, sequence: previous.sequence + 1, startedAt: now }
    return { writer: randomId(this.#random), sequence: 1, startedAt: now }
  }

  /** Only for a round whose every mutation has an outcome from its tablet. Any other round's id is never used again. */
  settle(round: RoundId): void {
    if (this.#settled.length < IDLE_MAX) this.#settled.push(round)
  }
}
