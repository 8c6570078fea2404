// What makes a write apply exactly once, without trusting any clock.
//
// A writer sends numbered rounds, and starts a round only when the one before it is settled everywhere. A tablet
// therefore needs to remember just each writer's latest round, with the rows that it covered and its result. A copy of a
// remembered round gets that result again, and a copy of an earlier round is refused.
//
// The memory is bounded, so the tablet must also recognise a copy of a round that it has forgotten. Each round carries
// an epoch. To forget a round, the tablet raises its horizon to that round's epoch, and from then on it applies nothing
// from an epoch at or below the horizon. A writer changes a round's epoch only while no copy of its unsettled mutations
// can have been applied (see `Round`), so no mutation gets past both the memory and the horizon twice.
//
// That argument holds whatever numbers the servers give out. Running time decides only when to forget, and so whether
// a refusal leaves a writer in doubt.

import { sumOf } from '../base/collections.js'
import {
  type AppliedRound,
  greatestOf,
  joinResults,
  laterStart,
  type RoundId,
  type RoundResult,
  type SavedWriters,
} from '../metadata/saved-writers.js'

const RESULT_BYTES_MAX: number = 16 * 1024 * 1024
const ENTRY_OVERHEAD_BYTES = 50
/** Each load counts as this share of a round's stay, or a store that only ever runs briefly would forget nothing. */
const STAY_SHARE_OF_A_LOAD: number = 1 / 32

export interface MemoryLimits {
  /** A monotonic clock, in milliseconds. */
  now(): number
  /** How long a round is remembered while there is room. */
  stayMs(): number
  readonly writersMax: number
}

/** For tools that read a stopped store, and so have no running time to go by. */
export const FORGETS_NOTHING: MemoryLimits = {
  now: () => 0,
  stayMs: () => 0,
  writersMax: Number.POSITIVE_INFINITY,
}

interface Remembered {
  readonly round: AppliedRound
  readonly since: number
}

/** Roughly, as it is saved. */
function resultBytes(result: RoundResult | undefined): number {
  if (!result || (result.rejections.length === 0 && !result.totals)) return 0
  const explanations = result.rejections.flatMap(({ violations = [] }) => violations)
  return (
    ENTRY_OVERHEAD_BYTES * (result.rejections.length + explanations.length + (result.totals?.length ?? 0)) +
    sumOf(explanations, ({ constraint, description }) => constraint.length + description.length)
  )
}

export class WriterMemory {
  readonly #limits: MemoryLimits
  /** Oldest first. */
  readonly #writers = new Map<string, Remembered>()
  #epochHorizon = 0
  #clockHorizon = 0
  #latestEpoch = 0
  #resultBytes = 0

  constructor(saved: SavedWriters, limits: MemoryLimits) {
    this.#limits = limits
    this.restore(saved)
  }

  /** Replaces all that is remembered. The rounds in files that `saved` still refers to count as forgotten. */
  restore({ horizon, epochHorizon = 0, rounds, files = [] }: SavedWriters): void {
    const loadedAt = this.#limits.now() - this.#limits.stayMs() * STAY_SHARE_OF_A_LOAD
    this.#writers.clear()
    for (const round of rounds) this.#writers.set(round.writer, { round, since: loadedAt - (round.ageMs ?? 0) })
    this.#epochHorizon = Math.max(
      epochHorizon,
      greatestOf(files, (file) => file.epoch),
    )
    this.#clockHorizon = Math.max(
      horizon,
      greatestOf(files, (file) => file.startedAt),
    )
    this.#latestEpoch = greatestOf(rounds, (round) => round.epoch)
    this.#resultBytes = sumOf(rounds, resultBytes)
  }

  /** The least epoch that a server may give to a writer of this tablet. */
  get leastNewEpoch(): number {
    return Math.max(this.#latestEpoch, this.#epochHorizon + 1)
  }

  latest(writer: string): AppliedRound | undefined {
    return this.#writers.get(writer)?.round
  }

  mayHaveForgotten({ epoch, startedAt = 0 }: RoundId): boolean {
    return epoch === undefined ? startedAt <= this.#clockHorizon : epoch <= this.#epochHorizon
  }

  /** Notes that the round is now applied to every row of the tablet. */
  record(id: RoundId, result: RoundResult): void {
    const earlier = this.latest(id.writer)
    const { rejections, totals } = earlier?.sequence === id.sequence ? joinResults(earlier, result) : result
    const { writer, sequence, startedAt } = id
    const round = { writer, sequence, epoch: laterStart(id, earlier).epoch ?? id.epoch, startedAt, rejections, totals }
    const now = this.#limits.now()
    this.#resultBytes += resultBytes(round) - resultBytes(earlier)
    this.#latestEpoch = Math.max(this.#latestEpoch, id.epoch ?? 0)
    this.#writers.delete(id.writer)
    this.#writers.set(id.writer, { round, since: now })
    const keptFrom = now - this.#limits.stayMs()
    for (const oldest of this.#writers.values()) {
      const fits = this.#writers.size <= this.#limits.writersMax && this.#resultBytes <= RESULT_BYTES_MAX
      if (oldest.round === round || (fits && oldest.since >= keptFrom)) break
      this.#forget(oldest.round)
    }
  }

  save(): SavedWriters {
    const now = this.#limits.now()
    return {
      horizon: this.#clockHorizon,
      epochHorizon: this.#epochHorizon || undefined,
      rounds: [...this.#writers.values()].map(({ round, since }) => ({ ...round, ageMs: Math.floor(now - since) })),
    }
  }

  #forget(round: AppliedRound): void {
    this.#epochHorizon = Math.max(this.#epochHorizon, round.epoch ?? 0)
    this.#clockHorizon = Math.max(this.#clockHorizon, round.startedAt ?? 0)
    this.#resultBytes -= resultBytes(round)
    this.#writers.delete(round.writer)
  }
}
