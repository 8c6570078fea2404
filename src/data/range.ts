import { argumentsCheck, checkMethods, immediate, overloaded } from '../base/call-checks.js'
import { invalidArgument } from '../base/errors.js'
import * as is from '../base/value-checks.js'
import { type BytesLike, copyBytes, escapeBytes, isSuccessor, prefixEnd, successor } from './bytes.js'
import { INSPECT } from './content.js'
import { compareKeyFields, copyOrEmpty, Key, keyOrCell } from './key.js'

export interface RangeBounds {
  /** Default true. */
  readonly startInclusive?: boolean
  /** Default true. */
  readonly endInclusive?: boolean
}

const BOUNDS: is.Check = is.options<RangeBounds>(
  { startInclusive: is.flag, endInclusive: is.flag },
  // A whole range, or the caller's own record of one, may stand for its bounds. With both there, neither was mistyped.
  { tolerates: (_, value) => 'start' in value && 'startInclusive' in value && 'endInclusive' in value },
)
const openOrKey: is.Check = (value) => (value === undefined || value === null ? undefined : keyOrCell(value))
const checkNewRange = argumentsCheck('new Range', { start: openOrKey, end: openOrKey, bounds: BOUNDS })
/** The bounds of the ranges that this file makes, which need no checks. */
const HALF_OPEN: RangeBounds = { endInclusive: false }
const NO_ENDS = 'needs its ends. For the whole table, use Range.all()'

/** A span of keys. A missing end is open. */
export class Range {
  static readonly #ALL: Range = new Range(undefined, undefined)

  readonly start: Key | undefined
  readonly end: Key | undefined
  readonly startInclusive: boolean
  readonly endInclusive: boolean

  constructor(start: Key | undefined, end: Key | undefined, bounds?: RangeBounds)
  constructor(...given: [Key | undefined, Key | undefined, RangeBounds?]) {
    if (given.length < 1) throw invalidArgument(`new Range ${NO_ENDS}`)
    const [start, end, bounds] = given
    if (bounds !== HALF_OPEN) checkNewRange(given)
    if (start && end && compareKeyFields(start, end) > 0) {
      throw invalidArgument(`The range ends at "${end}", before its start "${start}"`)
    }
    this.start = ownKey(start)
    this.end = ownKey(end)
    this.startInclusive = bounds?.startInclusive ?? true
    this.endInclusive = bounds?.endInclusive ?? true
  }

  static all(): Range {
    return Range.#ALL
  }

  /** Whole rows from `start` to `end`. */
  static rows(start: BytesLike | undefined, end: BytesLike | undefined, bounds: RangeBounds = {}): Range {
    const first = start === undefined ? undefined : copyBytes(start)
    const last = end === undefined ? undefined : copyBytes(end)
    if (first && last && Buffer.compare(first, last) > 0) {
      throw invalidArgument(
        `The range ends at row "${escapeBytes(last)}", before its start row "${escapeBytes(first)}"`,
      )
    }
    const from = first && Key.opening(bounds.startInclusive === false ? successor(first) : first)
    const to = last && Key.opening(bounds.endInclusive === false ? last : successor(last))
    // Excluding one row at both ends is an empty range, not a reversed one.
    return halfOpen(from && to && compareKeyFields(from, to) > 0 ? to : from, to)
  }

  /** One row, or one family, qualifier or label within it. */
  static exact(row: BytesLike, family?: BytesLike, qualifier?: BytesLike, visibility?: BytesLike): Range {
    const start = Key.opening(copyBytes(row), copyOrEmpty(family), copyOrEmpty(qualifier), copyOrEmpty(visibility))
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
    const listed = [...ranges]
    if (!listed.every((each) => each instanceof Range)) throw invalidArgument('Range.merge takes only ranges')
    for (const range of listed.filter((each) => !each.isEmpty()).sort(compareStarts)) {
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
    return this.start !== undefined && compareKeyFields(key, this.start) < (this.startInclusive ? 0 : 1)
  }

  /** @internal Whether `key` lies after the end. */
  endsBefore(key: Key): boolean {
    return this.end !== undefined && compareKeyFields(this.end, key) < (this.endInclusive ? 0 : 1)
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

  /** @internal */
  [INSPECT](): string {
    return `Range ${this}`
  }
}

/** @internal */
export const range: is.Check = (value) =>
  value instanceof Range ? undefined : is.mismatch('a Range, such as Range.exact(row) or Range.prefix(start)', value)

const field: is.Check = is.optional(is.bytes)

checkMethods('Range', Range, {
  all: immediate(),
  rows: overloaded(
    (given) => given.length === 0,
    immediate({ start: () => is.flaw(`is missing. A range ${NO_ENDS}`) }),
    immediate({ start: field, end: field, bounds: BOUNDS }),
  ),
  exact: immediate({ row: is.bytes, family: field, qualifier: field, visibility: field }),
  prefix: immediate({ row: is.bytes, family: field, qualifier: field }),
  merge: immediate({ ranges: is.iterableOf(range, 'a list of ranges') }),
})
checkMethods('range', Range.prototype, {
  isEmpty: immediate(),
  contains: immediate({ key: keyOrCell }),
  intersect: immediate({ other: range }),
})

function ownKey(end: Key | undefined): Key | undefined {
  return end instanceof Key ? end : end ? new Key(end) : undefined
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
  return new Range(start, end, HALF_OPEN)
}

function span(from: Range, to: Range): Range {
  if (from.startInclusive && !to.endInclusive) return halfOpen(from.start, to.end)
  return new Range(from.start, to.end, { startInclusive: from.startInclusive, endInclusive: to.endInclusive })
}

/** Whether no key lies between the start of `from` and the end of `to`. */
function crosses(from: Range, to: Range): boolean {
  if (!from.start || !to.end) return false
  const order = compareKeyFields(from.start, to.end)
  return order > 0 || (order === 0 && !(from.startInclusive && to.endInclusive))
}

function leavesGap(earlier: Range, later: Range): boolean {
  if (!earlier.end || !later.start) return false
  const order = compareKeyFields(earlier.end, later.start)
  return order < 0 || (order === 0 && !earlier.endInclusive && !later.startInclusive)
}

function compareStarts(a: Range, b: Range): number {
  if (!a.start || !b.start) return Number(a.start !== undefined) - Number(b.start !== undefined)
  return compareKeyFields(a.start, b.start) || Number(b.startInclusive) - Number(a.startInclusive)
}

function compareEnds(a: Range, b: Range): number {
  if (!a.end || !b.end) return Number(a.end === undefined) - Number(b.end === undefined)
  return compareKeyFields(a.end, b.end) || Number(a.endInclusive) - Number(b.endInclusive)
}
