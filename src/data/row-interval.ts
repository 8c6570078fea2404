import { compareBytes, EMPTY, successor } from './bytes.js'
import { Range } from './range.js'
import type { RowSpan } from './row-span.js'

/** The rows from `start` up to but not including `end`. Unlike a `RowSpan`, it can describe any range of whole rows. */
export interface RowInterval {
  readonly start: Buffer
  readonly end?: Buffer | undefined
}

export function intervalOfSpan({ after, through }: RowSpan): RowInterval {
  return { start: after ? successor(after) : EMPTY, end: through && successor(through) }
}

/** Undefined if the range begins or ends inside a row. */
export function intervalOfRange({ start, end, startInclusive, endInclusive }: Range): RowInterval | undefined {
  const isWhole = (!start || (start.opensRow && startInclusive)) && (!end || (end.opensRow && !endInclusive))
  return isWhole ? { start: start?.row ?? EMPTY, end: end?.row } : undefined
}

export function rangeOfInterval({ start, end }: RowInterval): Range {
  return Range.rows(start.length > 0 ? start : undefined, end, { endInclusive: false })
}

/** Cuts `rows` into what lies before, inside and after `knife`. Each piece keeps the other fields of `rows`. */
export function cutInterval<Rows extends RowInterval>(
  rows: Rows,
  knife: RowInterval,
): { readonly before?: Rows; readonly inside?: Rows; readonly after?: Rows } {
  if (!overlaps(rows, knife)) return compareBytes(rows.start, knife.start) < 0 ? { before: rows } : { after: rows }
  const startsEarlier = compareBytes(rows.start, knife.start) < 0
  const endsLater = knife.end !== undefined && (!rows.end || compareBytes(knife.end, rows.end) < 0)
  return {
    ...(startsEarlier && { before: { ...rows, end: knife.start } }),
    inside: { ...rows, start: startsEarlier ? knife.start : rows.start, end: endsLater ? knife.end : rows.end },
    ...(endsLater && { after: { ...rows, start: knife.end } }),
  }
}

export function overlaps(a: RowInterval, b: RowInterval): boolean {
  return (!a.end || compareBytes(b.start, a.end) < 0) && (!b.end || compareBytes(a.start, b.end) < 0)
}
