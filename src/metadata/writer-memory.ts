// What makes writes exactly-once. A writer sends numbered rounds, and starts a round only when the one before it is
// settled everywhere, so a tablet needs to remember just each writer's latest round, and the rows that it covered.

import * as Schema from 'effect/Schema'
import { Token } from '../base/codec.js'
import { sumOf } from '../base/collections.js'
import { intersectSpans, type RowSpan, sameSpan } from '../data/row-span.js'
import { RowSpanShape } from './extent.js'

const WRITERS_MAX = 4096
/** The memory is saved in one mutation of the tablet's row. Were that too large, the tablet could never flush. */
const REJECTION_BYTES_MAX: number = 16 * 1024 * 1024
const REJECTION_OVERHEAD_BYTES = 50

/** A mutation that was not applied, by its place in its round. */
export const Rejection = Schema.Struct({
  ordinal: Schema.Int,
  status: Schema.Literals(['rejected', 'invisible', 'violated']),
  violations: Schema.optional(
    Schema.Array(Schema.Struct({ constraint: Schema.String, code: Schema.Int, description: Schema.String })),
  ),
})
export type Rejection = typeof Rejection.Type

export const RoundId = Schema.Struct({
  writer: Token,
  sequence: Schema.Int,
  /** The writer's clock when it made the round. It never falls from one round to the next. */
  startedAt: Schema.Int,
})
export type RoundId = typeof RoundId.Type

const AppliedRound = Schema.Struct({
  ...RoundId.fields,
  appliedAt: Schema.Int,
  /** The rows that it was applied to. Absent when that is the whole tablet. */
  spans: Schema.optional(Schema.Array(RowSpanShape)),
  rejections: Schema.Array(Rejection),
})
export type AppliedRound = typeof AppliedRound.Type

export const SavedWriters = Schema.Struct({
  /** Rounds started at or before this may have been applied and forgotten, so they are refused. */
  horizon: Schema.Int,
  rounds: Schema.Array(AppliedRound),
})
export type SavedWriters = typeof SavedWriters.Type

export const NO_WRITERS: SavedWriters = { horizon: 0, rounds: [] }

/** Roughly, as they are saved. */
function rejectionBytes(rejections: readonly Rejection[] = []): number {
  return sumOf(
    rejections,
    ({ violations = [] }) =>
      REJECTION_OVERHEAD_BYTES +
      sumOf(violations, (each) => REJECTION_OVERHEAD_BYTES + each.constraint.length + each.description.length),
  )
}

export class WriterMemory {
  /** Oldest first. */
  readonly #rounds: Map<string, AppliedRound>
  #horizon: number
  #rejectionBytes: number

  constructor(saved: SavedWriters) {
    this.#rounds = new Map(saved.rounds.map((round) => [round.writer, round]))
    this.#horizon = saved.horizon
    this.#rejectionBytes = sumOf(saved.rounds, (round) => rejectionBytes(round.rejections))
  }

  get horizon(): number {
    return this.#horizon
  }

  latest(writer: string): AppliedRound | undefined {
    return this.#rounds.get(writer)
  }

  /** Notes that the round is now applied to every row of the tablet. */
  record(round: Omit<AppliedRound, 'spans'>, windowMs: number): void {
    const earlier = this.#rounds.get(round.writer)
    const rejections =
      earlier?.sequence === round.sequence ? [...earlier.rejections, ...round.rejections] : round.rejections
    this.#rejectionBytes += rejectionBytes(rejections) - rejectionBytes(earlier?.rejections)
    this.#rounds.delete(round.writer)
    this.#rounds.set(round.writer, { ...round, rejections })
    for (const oldest of this.#rounds.values()) {
      const fits = this.#rounds.size <= WRITERS_MAX && this.#rejectionBytes <= REJECTION_BYTES_MAX
      if (oldest.writer === round.writer || (fits && oldest.appliedAt >= round.appliedAt - windowMs)) break
      this.#rejectionBytes -= rejectionBytes(oldest.rejections)
      this.#horizon = Math.max(this.#horizon, oldest.startedAt)
      this.#rounds.delete(oldest.writer)
    }
  }

  save(): SavedWriters {
    return { horizon: this.#horizon, rounds: [...this.#rounds.values()] }
  }
}

/** The memory of a tablet made of some rows of another. */
export function narrowWriters(saved: SavedWriters, span: RowSpan): SavedWriters {
  const rounds = saved.rounds.map((round) => {
    const spans = round.spans?.flatMap((applied) => intersectSpans(applied, span) ?? [])
    return { ...round, spans: spans?.some((applied) => sameSpan(applied, span)) ? undefined : spans }
  })
  return { horizon: saved.horizon, rounds }
}

/** The memory of a tablet made of several adjacent ones. */
export function joinWriters(
  parts: ReadonlyArray<{ readonly span: RowSpan; readonly saved: SavedWriters }>,
): SavedWriters {
  const joined = new Map<string, AppliedRound & { spans: RowSpan[]; rejections: Rejection[] }>()
  for (const { span, saved } of parts) {
    for (const round of saved.rounds) {
      const spans = round.spans ?? [{ after: span.after, through: span.through }]
      const other = joined.get(round.writer)
      if (!other || other.sequence < round.sequence) {
        joined.set(round.writer, { ...round, spans: [...spans], rejections: [...round.rejections] })
      } else if (other.sequence === round.sequence) {
        other.spans.push(...spans)
        const known = new Set(other.rejections.map((rejection) => rejection.ordinal))
        other.rejections.push(...round.rejections.filter((rejection) => !known.has(rejection.ordinal)))
      }
    }
  }
  const rounds = [...joined.values()].map((round) => ({ ...round, spans: coalesce(round.spans) }))
  return {
    horizon: parts.reduce((horizon, { saved }) => Math.max(horizon, saved.horizon), 0),
    rounds: rounds.sort((a, b) => a.appliedAt - b.appliedAt),
  }
}

function coalesce(spans: readonly RowSpan[]): RowSpan[] {
  const joined: RowSpan[] = []
  for (const span of spans) {
    const last = joined.at(-1)
    if (last?.through && span.after?.equals(last.through))
      joined[joined.length - 1] = { ...last, through: span.through }
    else joined.push(span)
  }
  return joined
}
