// The stored form of a tablet's memory of writers, and how it follows the rows through splits and merges.
// src/tablet/writer-memory.ts explains why that memory makes writes apply exactly once.

import * as Schema from 'effect/Schema'
import { Token } from '../base/codec.js'
import { intersectSpans, type RowSpan, sameSpan } from '../data/row-span.js'
import { RowSpanShape } from './extent.js'

/** A mutation that was not applied, by its place in its round. */
export const Rejection = Schema.Struct({
  ordinal: Schema.Int,
  status: Schema.Literals(['rejected', 'invisible', 'violated']),
  violations: Schema.optional(
    Schema.Array(Schema.Struct({ constraint: Schema.String, code: Schema.Int, description: Schema.String })),
  ),
})
export type Rejection = typeof Rejection.Type

/** The value that an increment left, by the increment's place in its round. */
export const Total = Schema.Struct({ ordinal: Schema.Int, value: Schema.String })
export type Total = typeof Total.Type

/** What a tablet made of its part of a round. Every mutation that is not among the rejections was applied. */
export const RoundResult = Schema.Struct({
  rejections: Schema.Array(Rejection),
  totals: Schema.optional(Schema.Array(Total)),
})
export type RoundResult = typeof RoundResult.Type

export const RoundId = Schema.Struct({
  writer: Token,
  sequence: Schema.Int,
  /** A number that a server gave the writer before it sent the round. */
  epoch: Schema.optional(Schema.Int),
  /** Clients of release 0.1.0 send their wall clock in place of an epoch. */
  startedAt: Schema.optional(Schema.Int),
})
export type RoundId = typeof RoundId.Type

const AppliedRound = Schema.Struct({
  ...RoundId.fields,
  ...RoundResult.fields,
  /** For how much of its servers' running time the tablet has remembered the round. */
  ageMs: Schema.optional(Schema.Int),
  /** The rows that it was applied to. Absent when that is the whole tablet. */
  spans: Schema.optional(Schema.Array(RowSpanShape)),
})
export type AppliedRound = typeof AppliedRound.Type

/** Rounds that are too many for the tablet's row. */
const WritersFile = Schema.Struct({
  path: Schema.String,
  /** The rows that the file speaks for. */
  span: RowSpanShape,
  /** The greatest among its rounds. With them, a tablet that cannot read the file can safely forget what it held. */
  epoch: Schema.Int,
  startedAt: Schema.Int,
})
export type WritersFile = typeof WritersFile.Type

export const SavedWriters = Schema.Struct({
  /** A round of this epoch or an earlier one may have been applied and forgotten. */
  epochHorizon: Schema.optional(Schema.Int),
  /** The same for the `startedAt` of a round without an epoch. */
  horizon: Schema.Int,
  /** Oldest first. */
  rounds: Schema.Array(AppliedRound),
  files: Schema.optional(Schema.Array(WritersFile)),
})
export type SavedWriters = typeof SavedWriters.Type

export const NO_WRITERS: SavedWriters = { horizon: 0, rounds: [] }

export function greatestOf<T>(items: readonly T[], of: (item: T) => number | undefined): number {
  return items.reduce((most, item) => Math.max(most, of(item) ?? 0), 0)
}

/** The result of a round of which several tablets, or several writes to one tablet, each applied a part. */
export function joinResults(first: RoundResult, second: RoundResult): RoundResult {
  const join = <T extends { readonly ordinal: number }>(known: readonly T[], more: readonly T[]): T[] => {
    const ordinals = new Set(known.map(({ ordinal }) => ordinal))
    return [...known, ...more.filter(({ ordinal }) => !ordinals.has(ordinal))]
  }
  const totals = join(first.totals ?? [], second.totals ?? [])
  return { rejections: join(first.rejections, second.rejections), ...(totals.length > 0 && { totals }) }
}

/** The memory of a tablet made of some rows of another. */
export function narrowWriters(saved: SavedWriters, span: RowSpan): SavedWriters {
  const rounds = saved.rounds.map((round) => {
    const spans = round.spans?.flatMap((applied) => intersectSpans(applied, span) ?? [])
    return { ...round, spans: spans?.some((applied) => sameSpan(applied, span)) ? undefined : spans }
  })
  const files = saved.files?.flatMap((file) => {
    const shared = intersectSpans(file.span, span)
    return shared ? { ...file, span: shared } : []
  })
  return { ...saved, rounds, files }
}

/** The memory of a tablet made of several others. Each part's rounds count for its own span alone. */
export function joinWriters(
  parts: ReadonlyArray<{ readonly span: RowSpan; readonly saved: SavedWriters }>,
): SavedWriters {
  const joined = new Map<string, AppliedRound & { spans: RowSpan[] }>()
  const files: WritersFile[] = []
  for (const { span, saved } of parts) {
    for (const round of saved.rounds) {
      const spans = round.spans ?? [{ after: span.after, through: span.through }]
      const other = joined.get(round.writer)
      const latest = !other || other.sequence < round.sequence ? { ...round, spans: [...spans] } : other
      if (other?.sequence === round.sequence) latest.spans.push(...spans)
      const result = other?.sequence === round.sequence ? joinResults(other, round) : {}
      joined.set(round.writer, { ...latest, ...result, ...laterStart(round, other) })
    }
    for (const file of saved.files ?? []) {
      const last = files.at(-1)
      const [both, apart] = last?.path === file.path ? coalesce([last.span, file.span]) : []
      if (both && !apart) files[files.length - 1] = { ...file, span: both }
      else files.push(file)
    }
  }
  const rounds = [...joined.values()].map((round) => ({ ...round, spans: coalesce(round.spans) }))
  return {
    horizon: greatestOf(parts, ({ saved }) => saved.horizon),
    epochHorizon: greatestOf(parts, ({ saved }) => saved.epochHorizon) || undefined,
    rounds: rounds.sort((a, b) => (b.ageMs ?? 0) - (a.ageMs ?? 0)),
    files: files.length > 0 ? files : undefined,
  }
}

/** One entry stands for all of a writer's rounds, so forgetting it must raise the horizon above each of them. */
export function laterStart(round: RoundId, other: RoundId | undefined): Pick<RoundId, 'epoch'> {
  return other?.epoch === undefined ? {} : { epoch: Math.max(round.epoch ?? 0, other.epoch) }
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
