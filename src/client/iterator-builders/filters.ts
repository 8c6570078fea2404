// Filters sit above versioning by default. Below it, dropping the newest version would uncover an older one.
import { invalidArgument } from '../../base/errors.js'
import type { BytesLike } from '../../data/bytes.js'
import { formatAuthorizations } from '../../iterators/builtin/options.js'
import type { IteratorSetting } from '../../iterators/iterator.js'
import { listOption } from '../options.js'
import type { Column } from '../scan-options.js'
import { byColumn, type Placement, setting } from './setting.js'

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

export function ageOff({
  ttlMs,
  currentTime,
  ...rest
}: FilterOptions & { readonly ttlMs: number | bigint; readonly currentTime?: Time | undefined }): IteratorSetting {
  return setting('ageoff', 30, { ...rest, ttl: ttlMs, currentTime: currentTime?.valueOf() })
}

/** Columns that are not named stay. */
export function columnAgeOff({
  ttlMs,
  ...rest
}: FilterOptions & { readonly ttlMs: ReadonlyArray<readonly [Column, number | bigint]> }): IteratorSetting {
  return setting('colageoff', 31, { ...rest, ...byColumn(ttlMs) })
}

/** Both ends are included by default. */
export function timestamps(options: Bounds<Time>): IteratorSetting {
  const [start, end] = [options.start, options.end].map((time) =>
    time === undefined ? undefined : `LONG${time.valueOf()}`,
  )
  return setting('tsfilter', 32, { ...options, start, end })
}

/** Qualifiers from `start` up to, and by default not including, `end`. */
export function columnSlice({ start, end, ...rest }: Bounds<string>): IteratorSetting {
  return setting('columnSlice', 33, { ...rest, startBound: start, endBound: end })
}

export function requireVisibility(options: FilterOptions = {}): IteratorSetting {
  return setting('reqvis', 34, { ...options })
}

export function visibility({
  authorizations,
  ...rest
}: FilterOptions & {
  readonly authorizations?: readonly BytesLike[] | undefined
  readonly filterInvalid?: boolean | undefined
}): IteratorSetting {
  return setting('visibilityFilter', 35, {
    ...rest,
    auths: formatAuthorizations(listOption('authorizations', authorizations) ?? []),
  })
}

export function grep(options: FilterOptions & { readonly term: string }): IteratorSetting {
  return setting('grep', 36, { ...options })
}

export function regex({ row, family, qualifier, value, ...rest }: RegexOptions): IteratorSetting {
  if ([row, family, qualifier, value].some((pattern) => pattern !== undefined && typeof pattern !== 'string')) {
    throw invalidArgument('A pattern must be a string; give a RegExp as its source')
  }
  return setting('regex', 37, { ...rest, rowRegex: row, colfRegex: family, colqRegex: qualifier, valueRegex: value })
}
