import { bound } from '../platform/bound.js'
import { randomId } from '../platform/ids.js'
import type { ClientPorts } from '../platform/ports.js'
import { Turns } from '../platform/turns.js'

const IDLE_MAX = bound('idle writer ids', 256, 1)
const ROUNDS_AT_ONCE = bound('first attempts at once', 16, 1)
/** Rounds that take longer have met a slow server or a held row, which must not hold up those for other tablets. */
const TURN_PATIENCE_MS = 100

export interface RoundNumber {
  readonly writer: string
  readonly sequence: number
}

type Ports = Pick<ClientPorts, 'clock' | 'random' | 'telemetry'>

/**
 * Numbers rounds. Tablets remember each writer id for a while, so ids are used again, and rounds take turns: any number
 * of callers then cost a tablet no more than a few.
 */
export class WriterIds {
  readonly #ports: Ports
  readonly #settled: RoundNumber[] = []
  readonly #turns = new Map<string, Turns>()

  constructor(ports: Ports) {
    this.#ports = ports
  }

  /** Runs the first attempt at a round once it is that round's turn among those for its table. */
  async begin(
    tableId: string,
    signal: AbortSignal | undefined,
    attempt: (number: RoundNumber) => Promise<void>,
  ): Promise<void> {
    const ports = this.#ports
    const turns = this.#turns.get(tableId) ?? new Turns(ports.clock, ROUNDS_AT_ONCE(ports), TURN_PATIENCE_MS)
    this.#turns.set(tableId, turns)
    try {
      await turns.run(() => attempt(this.#next()), signal)
    } finally {
      if (turns.isIdle && this.#turns.get(tableId) === turns) this.#turns.delete(tableId)
    }
  }

  /** Only for a round of which no mutation is in doubt, or will be sent again. Any other round's id is never used again. */
  settle(round: RoundNumber): void {
    if (this.#settled.length < IDLE_MAX(this.#ports)) this.#settled.push(round)
  }

  #next(): RoundNumber {
    const { writer, sequence } = this.#settled.pop() ?? { writer: randomId(this.#ports.random), sequence: 0 }
    return { writer, sequence: sequence + 1 }
  }
}
