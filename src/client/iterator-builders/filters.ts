// Filters sit above versioning by default. Below it, dropping the newest version would uncover an older one.

import { types } from 'node:util'
import { invalidArgument } from '../../base/errors.js'
import * as is from '../../base/value-checks.js'
import type { BytesLike } from '../../data/bytes.js'
import { formatAuthorizations } from '../../iterators/builtin/options.js'
import type { IteratorSetting } from '../../iterators/iterator.js'
import { authorizations, column } from '../option-checks.js'
import type { Column } from '../scan-options.js'
import { type Builder, builder, byColumn, type Placement, type PlainBuilder, setting, taking } from './setting.js'

export interface FilterOptions extends Placement {
  /** Keeps what would be dropped, and drops the rest. */
  readonly negate?: boolean | undefined
}

/** A Date stands for its milliseconds. */
type Time = number | bigint | Date

interface Bounds<T> extends FilterOptions {
  readonly start?: T | undefined
  readonly end?: T | undefined
  readonly startInclusive?: boolean | undefined
  readonly endInclusive?: boolean | undefined
}

/** Patterns are text in Java's syntax, without back-references or look-around. */
export interface RegexOptions extends FilterOptions {
  readonly row?: string | undefined
  readonly family?: string | undefined
  readonly qualifier?: string | undefined
  readonly value?: string | undefined
  /** One pattern is enough. Default: all must match. */
  readonly orFields?: boolean | undefined
  /** Default: a pattern must match its whole field. */
  readonly matchSubstring?: boolean | undefined
  readonly encoding?: string | undefined
}

const negate = is.flag
const time = is.such('a number, a bigint or a Date', (value) => types.isDate(value) || !is.numeric(value))
const pattern: is.Check = (value) =>
  types.isRegExp(value) ? is.flaw('must be a string; give a RegExp as its source') : is.text(value)

function bounds(end: is.Check): is.Check {
  const fields = { start: end, end, startInclusive: is.flag, endInclusive: is.flag, negate }
  return taking<Bounds<unknown>>(fields, { required: [] })
}

/** A filter without a test would match every cell, and `deleteCells` would then empty the table. */
function testing(tests: readonly unknown[], complaint: string, filter: IteratorSetting): IteratorSetting {
  if (tests.every((test) => test === undefined)) throw invalidArgument(complaint)
  return filter
}

export const ageOff: Builder<
  FilterOptions & { readonly ttlMs: number | bigint; readonly currentTime?: Time | undefined }
> = builder(
  'ageOff',
  taking({ ttlMs: is.numeric, currentTime: time, negate }, { required: ['ttlMs'] }),
  ({ ttlMs, currentTime, ...rest }) =>
    setting('ageoff', 30, { ...rest, ttl: ttlMs, currentTime: currentTime?.valueOf() }),
)

/** Columns that are not named stay. */
export const columnAgeOff: Builder<
  FilterOptions & { readonly ttlMs: ReadonlyArray<readonly [Column, number | bigint]> }
> = builder(
  'columnAgeOff',
  taking({ ttlMs: is.listOf(is.pairOf(column, is.numeric)), negate }, { required: ['ttlMs'] }),
  ({ ttlMs, ...rest }) => setting('colageoff', 31, { ...rest, ...byColumn(ttlMs) }),
)

/** Both ends are included by default. */
export const timestamps: Builder<Bounds<Time>> = builder('timestamps', bounds(time), (options) => {
  const [start, end] = [options.start, options.end].map((each) =>
    each === undefined ? undefined : `LONG${each.valueOf()}`,
  )
  return setting('tsfilter', 32, { ...options, start, end })
})

/** Qualifiers from `start` up to, and by default not including, `end`. */
export const columnSlice: Builder<Bounds<string>> = builder('columnSlice', bounds(is.text), ({ start, end, ...rest }) =>
  testing(
    [start, end],
    'iterators.columnSlice needs start, end or both',
    setting('columnSlice', 33, { ...rest, startBound: start, endBound: end }),
  ),
)

export const requireVisibility: PlainBuilder<FilterOptions> = builder(
  'requireVisibility',
  taking({ negate }),
  (options) => setting('reqvis', 34, { ...options }),
)

export const visibility: Builder<
  FilterOptions & {
    readonly authorizations?: readonly BytesLike[] | undefined
    readonly filterInvalid?: boolean | undefined
  }
> = builder(
  'visibility',
  taking({ authorizations, filterInvalid: is.flag, negate }, { required: [] }),
  ({ authorizations = [], ...rest }) =>
    setting('visibilityFilter', 35, { ...rest, auths: formatAuthorizations(authorizations) }),
)

export const grep: Builder<FilterOptions & { readonly term: string }> = builder(
  'grep',
  taking({ term: is.text, negate }, { required: ['term'] }),
  (options) => setting('grep', 36, { ...options }),
)

export const regex: Builder<RegexOptions> = builder(
  'regex',
  taking<RegexOptions>(
    {
      row: pattern,
      family: pattern,
      qualifier: pattern,
      value: pattern,
      orFields: is.flag,
      matchSubstring: is.flag,
      encoding: is.text,
      negate,
    },
    { required: [], hints: { colfRegex: 'Did you mean "family"?', colqRegex: 'Did you mean "qualifier"?' } },
  ),
  ({ row, family, qualifier, value, ...rest }) =>
    testing(
      [row, family, qualifier, value],
      'iterators.regex needs a pattern for the row, family, qualifier or value',
      setting('regex', 37, { ...rest, rowRegex: row, colfRegex: family, colqRegex: qualifier, valueRegex: value }),
    ),
)
