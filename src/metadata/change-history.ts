// What a tablet's row says of its changes. docs/architecture.md has the design.
//
// The invariant: for each of the tablet's rows, every change to it up to position `last` lies in an entry that covers the row, and
// those entries are in the order of their positions. An entry is therefore never dropped unless a later gap covers all its rows.
import * as Schema from 'effect/Schema'
import { sumOf } from '../base/collections.js'
import { intersectSpans, type RowSpan, sameSpan } from '../data/row-span.js'
import { RowSpanShape } from './extent.js'

/** More changes than a tablet can have in memory. */
const POSITIONS_IN_DOUBT: number = 2 ** 28
/** More changes than a tablet takes in a millisecond, on average over its life. */
const POSITIONS_PER_MS = 64
/** Half of what a sealed position can hold. */
const TIMED_POSITION_MAX: number = 2 ** 47
/** Every flush writes all the entries again. Only thousands of imports, range deletes or merged tablets make this many. */
const ENTRIES_MAX = 8192

/** The time of an event until its tablet dates it. The master that made it may have had a wrong clock. */
export const UNDATED: number = Number.MAX_SAFE_INTEGER

export const ChangeFile = Schema.Struct({ path: Schema.String, sizeBytes: Schema.Int, indexBytes: Schema.Int })
export type ChangeFile = typeof ChangeFile.Type

export const RangeEventKind = Schema.Literals(['deleteRows', 'import'])
export type RangeEventKind = typeof RangeEventKind.Type

/** The changes to the rows of `span`, at the positions above `after` and up to `through`. In a row it has a `file` or an `event`, or is a gap. */
export const ChangeEntry = Schema.Struct({
  span: RowSpanShape,
  after: Schema.Int,
  through: Schema.Int,
  /** When the newest of them was made. It is 0 for a gap, and only for a gap. */
  at: Schema.Int,
  file: Schema.optional(ChangeFile),
  /** The tablet's share of the file, by estimate. */
  bytes: Schema.optional(Schema.Int),
  /** `id` tells an operation that is tried again that it has been here. */
  event: Schema.optional(Schema.Struct({ kind: RangeEventKind, id: Schema.String })),
})
export type ChangeEntry = typeof ChangeEntry.Type

export const ChangeHistory = Schema.Struct({
  /** The position of the last change that the tablet's files hold. */
  last: Schema.Int,
  /** Oldest first. If there are none, everything up to `last` is one gap. */
  entries: Schema.optional(Schema.Array(ChangeEntry)),
})
export type ChangeHistory = typeof ChangeHistory.Type

interface Owner {
  readonly extent: RowSpan
  readonly changes?: ChangeHistory | undefined
}

export function lastPosition({ changes }: Owner): number {
  return changes?.last ?? 0
}

export function gap({ after, through }: RowSpan, position: number): ChangeEntry {
  return { span: { after, through }, after: 0, through: position, at: 0 }
}

export function isGap({ at }: ChangeEntry): boolean {
  return at === 0
}

export function entriesOf(owner: Owner): readonly ChangeEntry[] {
  return owner.changes?.entries ?? (lastPosition(owner) > 0 ? [gap(owner.extent, lastPosition(owner))] : [])
}

export function changeFilesOf({ changes }: Owner): ChangeFile[] {
  return changes?.entries?.flatMap(({ file }) => file ?? []) ?? []
}

/** It leaves out what a later gap covers, and makes one gap of the oldest entries if there are too many. */
export function historyOf(extent: RowSpan, last: number, entries: readonly ChangeEntry[]): ChangeHistory {
  const kept: ChangeEntry[] = []
  let gaps: ChangeEntry[] = []
  for (const entry of entries.toReversed()) {
    if (gaps.some(({ span }) => holds(span, entry.span))) continue
    kept.push(entry)
    // The widest are the newest, and after a large merge there may be thousands of narrow ones.
    if (isGap(entry)) gaps = [...gaps.slice(0, 7), entry]
  }
  if (kept.length > ENTRIES_MAX) {
    const oldest = kept.splice(ENTRIES_MAX - 1)
    kept.push(
      gap(
        extent,
        oldest.reduce((most, { through }) => Math.max(most, through), 0),
      ),
    )
  }
  const [only] = kept
  const isOneGap = kept.length === 1 && isGap(only!) && only!.through === last && holds(only!.span, extent)
  return isOneGap ? { last } : { last, entries: kept.reverse() }
}

function holds(outer: RowSpan, inner: RowSpan): boolean {
  return sameSpan(intersectSpans(outer, inner) ?? outer, inner)
}

/** `event` is undefined while the table keeps no changes. The tablet must have none in memory. */
export function withRangeEvent(
  owner: Owner,
  event: { readonly kind: RangeEventKind; readonly id: string; readonly span: RowSpan } | undefined,
): ChangeHistory | undefined {
  const after = lastPosition(owner)
  if (!event) return { last: after + 1 }
  const { kind, id } = event
  const span = intersectSpans(event.span, owner.extent)
  const entries = entriesOf(owner)
  const newest = entries.at(-1)
  if (!span || newest?.event?.id === id) return owner.changes
  const added = { span, after, through: after + 1, at: UNDATED, event: { kind, id } }
  // To a reader who has yet to see the first, two of a kind say no more than one.
  const repeats = newest?.event?.kind === kind && sameSpan(newest.span, span)
  const all = repeats ? [...entries.slice(0, -1), { ...added, after: newest.after }] : [...entries, added]
  return historyOf(owner.extent, after + 1, all)
}

/** For a tablet that has lost writes, or even its row. No position that it gave out is used again. */
export function afterRepair(owner: Owner, wallMs: number): ChangeHistory {
  const byTime = Math.min(TIMED_POSITION_MAX, Math.ceil(wallMs) * POSITIONS_PER_MS)
  return { last: Math.max(lastPosition(owner) + POSITIONS_IN_DOUBT, byTime) }
}

export function changeBytesOf({ changes }: Owner): number {
  return sumOf(changes?.entries ?? [], ({ bytes = 0 }) => bytes)
}

/** For one of the tablets that the owner splits into. */
export function narrowHistory({ changes }: Owner, piece: RowSpan, pieces: number): ChangeHistory | undefined {
  if (!changes?.entries) return changes
  const entries = changes.entries.flatMap((entry) => {
    const span = intersectSpans(entry.span, piece)
    return span ? { ...entry, span, bytes: entry.bytes && Math.ceil(entry.bytes / pieces) } : []
  })
  return historyOf(piece, changes.last, entries)
}

/** For adjacent tablets that become one. */
export function joinHistories(parts: readonly Owner[], isKept: boolean): ChangeHistory | undefined {
  const last = parts.reduce((most, part) => Math.max(most, lastPosition(part)), 0)
  if (last === 0) return undefined
  return isKept ? { last, entries: parts.flatMap(entriesOf) } : { last }
}
