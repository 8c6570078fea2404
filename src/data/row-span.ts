import { escapeBytes } from './bytes.js'
import { Range } from './range.js'

/** The rows in (after, through]: the shape of a tablet and of a reference to a file. A missing end is open. */
export interface RowSpan {
  readonly after?: Buffer | undefined
  readonly through?: Buffer | undefined
}

export function spanRange(span: RowSpan): Range {
  return Range.rows(span.after, span.through, { startInclusive: false })
}

export function spanContains(span: RowSpan, row: Uint8Array): boolean {
  return (
    (!span.after || Buffer.compare(span.after, row) < 0) && (!span.through || Buffer.compare(row, span.through) <= 0)
  )
}

export function sameBound(a: Buffer | undefined, b: Buffer | undefined): boolean {
  return a && b ? a.equals(b) : a === b
}

export function sameSpan(a: RowSpan, b: RowSpan): boolean {
  return sameBound(a.after, b.after) && sameBound(a.through, b.through)
}

/** The rows in both spans, or undefined when there are none. */
export function intersectSpans(a: RowSpan, b: RowSpan): RowSpan | undefined {
  const after = a.after && b.after ? (a.after.compare(b.after) > 0 ? a.after : b.after) : (a.after ?? b.after)
  const through =
    a.through && b.through ? (a.through.compare(b.through) < 0 ? a.through : b.through) : (a.through ?? b.through)
  return after && through && after.compare(through) >= 0 ? undefined : { after, through }
}

export function describeSpan(span: RowSpan): string {
  const after = span.after ? escapeBytes(span.after) : '-inf'
  return `(${after}, ${span.through ? `${escapeBytes(span.through)}]` : '+inf)'}`
}

/** Whether the spans, in order, follow each other without gap or overlap and together hold all of `whole`. */
export function covers(spans: readonly RowSpan[], whole: RowSpan = {}): boolean {
  if (spans.length === 0) return false
  const chained = spans.every(
    (span, at) => at === 0 || (span.after !== undefined && sameBound(spans[at - 1]!.through, span.after)),
  )
  const shared = intersectSpans({ after: spans[0]!.after, through: spans.at(-1)!.through }, whole)
  return chained && shared !== undefined && sameSpan(shared, whole)
}
