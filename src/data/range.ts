import { invalidArgument } from '../base/errors.js'
import { type BytesLike, escapeBytes, isSuccessor, prefixEnd, successor, toBytes } from './bytes.js'
import { Key } from './key.js'

export interface RangeBounds {
  /** Default true. */
  readonly startInclusive?: boolean
  /** Default true. */
  readonly endInclusive?: boolean
}

/** A span of keys. A missing end is open. */
export class Range {
  static readonly #ALL: Range = new Range(undefined, undefined)

  readonly start: Key | undefined
  readonly end: Key | undefined
  readonly startInclusive: boolean
  readonly endInclusive: boolean

  constructor(start: Key | undefined, end: Key | undefined, bounds: RangeBounds = {}) {
    if (start && end && Key.compare(start, end) > 0) {
      throw invalidArgument(`The range ends at "${end}", before its start "${start}"`)
    }
    this.start = start
    this.end = end
    this.startInclusive = bounds.startInclusive ?? true
    this.endInclusive = bounds.endInclusive ?? true
  }

  static all(): Range {
    return Range.#ALL
  }

  /** Whole rows from `start` to `end`. */
  static rows(start: BytesLike | undefined, end: BytesLike | undefined, bounds: RangeBounds = {}): Range {
    const first = start === undefined ? undefined : toBytes(start)
    const last = end === undefined ? undefined : toBytes(end)
    if (first && last && Buffer.compare(first, last) > 0) {
      throw invalidArgument(
        `The range ends at row "${escapeBytes(last)}", before its start row "${escapeBytes(first)}"`,
      )
    }
    const from = first && Key.first({ row: bounds.startInclusive === false ? successor(first) : first })
    const to = last && Key.first({ row: bounds.endInclusive === false ? last : successor(last) })
    // Excluding one row at both ends is an empty range, not a reversed one.
    return halfOpen(from && to && Key.compare(from, to) > 0 ? to : from, to)
  }

  /** One row, or one family, qualifier or label within it. */
  static exact(row: BytesLike, family?: BytesLike, qualifier?: BytesLike, visibility?: BytesLike): Range {
    const start = Key.first({ row, family, qualifier, visibility })
    return halfOpen(start, start.following(deepest(family, qualifier, visibility)))
  }

  /** The keys whose last given field starts with that argument, and whose earlier fields are equal. */
  static prefix(row: BytesLike, family?: BytesLike, qualifier?: BytesLike): Range {
    const start = Key.first({ row, family, qualifier })
    const depth = deepest(family, qualifier, undefined)
    const end = prefixEnd(start[depth])
    if (end) return halfOpen(start, Key.first({ row, family, qualifier, [depth]: end }))
    return halfOpen(start, depth === 'row' ? undefined : start.following(depth === 'family' ? 'row' : 'family'))
  }

  /** Sorts ranges and joins those that overlap or touch. */
  static merge(ranges: Iterable<Range>): Range[] {
    const merged: Range[] = []
    for (const range of [...ranges].filter((each) => !each.isEmpty()).sort(compareStarts)) {
      const last = merged.at(-1)
      if (!last || leavesGap(last, range)) merged.push(range)
      else if (compareEnds(last, range) < 0) merged[merged.length - 1] = span(last, range)
    }
    return merged
  }

  /** @internal The row, if the range is all of one row and nothing else. */
  get wholeRow(): Buffer | undefined {
    const { start, end } = this
    const isRows = start?.opensRow && end?.opensRow && this.startInclusive && !this.endInclusive
    return isRows && isSuccessor(end.row, start.row) ? start.row : undefined
  }

  isEmpty(): boolean {
    return crosses(this, this)
  }

  /** @internal Whether `key` lies before the start. */
  startsAfter(key: Key): boolean {
    return this.start !== undefined && Key.compare(key, this.start) < (this.startInclusive ? 0 : 1)
  }

  /** @internal Whether `key` lies after the end. */
  endsBefore(key: Key): boolean {
    return this.end !== undefined && Key.compare(this.end, key) < (this.endInclusive ? 0 : 1)
  }

  contains(key: Key): boolean {
    return !this.startsAfter(key) && !this.endsBefore(key)
  }

  /** The keys in both ranges, or undefined when there are none. */
  intersect(other: Range): Range | undefined {
    const from = compareStarts(this, other) >= 0 ? this : other
    const to = compareEnds(this, other) <= 0 ? this : other
    if (crosses(from, to)) return undefined
    return from === to ? from : span(from, to)
  }

  toString(): string {
    const start = this.start ? `${this.startInclusive ? '[' : '('}${this.start}` : '(-inf'
    return `${start}, ${this.end ? `${this.end}${this.endInclusive ? ']' : ')'}` : '+inf)'}`
  }
}

function deepest(
  family: unknown,
  qualifier: unknown,
  visibility: unknown,
): 'row' | 'family' | 'qualifier' | 'visibility' {
  if (visibility !== undefined) return 'visibility'
  if (qualifier !== undefined) return 'qualifier'
  return family === undefined ? 'row' : 'family'
}

function halfOpen(start: Key | undefined, end: Key | undefined): Range {
  return new Range(start, end, { endInclusive: false })
}

function span(from: Range, to: Range): Range {
  return new Range(from.start, to.end, { startInclusive: from.startInclusive, endInclusive: to.endInclusive })
}

/** Whether no key lies between the start of `from` and the end of `to`. */
function crosses(from: Range, to: Range): boolean {
  if (!from.start || !to.end) return false
  const order = Key.compare(from.start, to.end)
  return order > 0 || (order === 0 && !(from.startInclusive && to.endInclusive))
}

function leavesGap(earlier: Range, later: Range): boolean {
  if (!earlier.end || !later.start) return false
  const order = Key.compare(earlier.end, later.start)
  return order < 0 || (order === 0 && !earlier.endInclusive && !later.startInclusive)
}

function compareStarts(a: Range, b: Range): number {
  if (!a.start || !b.start) return Number(a.start !== undefined) - Number(b.start !== undefined)
  return Key.compare(a.start, b.start) || Number(b.startInclusive) - Number(a.startInclusive)
}

function compareEnds(a: Range, b: Range): number {
  if (!a.end || !b.end) return Number(a.end === undefined) - Number(b.end === undefined)
  return Key.compare(a.end, b.end) || Number(a.endInclusive) - Number(b.endInclusive)
}
