// The interface's structs, and their counterparts in the client API. Any field may be missing.
import { invalidArgument } from '../../base/errors.js'
import type { RowSpanOptions } from '../../client/table-options.js'
import { EMPTY } from '../../data/bytes.js'
import { Key } from '../../data/key.js'
import { Range, type RangeBounds } from '../../data/range.js'
import type { IteratorSetting } from '../../iterators/iterator.js'
import { optionNamesOf } from '../../iterators/registry.js'

export type Pairs<K = string, V = string> = ReadonlyArray<readonly [K, V]>

export interface WireColumn {
  readonly colFamily?: Buffer | undefined
  readonly colQualifier?: Buffer | undefined
  readonly colVisibility?: Buffer | undefined
}

export interface WireKey extends WireColumn {
  readonly row?: Buffer
  readonly timestamp?: bigint
}

export interface WireRange {
  readonly start?: WireKey | undefined
  readonly startInclusive?: boolean
  readonly stop?: WireKey | undefined
  readonly stopInclusive?: boolean
}

export interface WireIterator {
  readonly priority?: number
  readonly name?: string
  readonly iteratorClass?: string
  readonly properties?: Pairs
}

export interface OnTable {
  readonly tableName: string
}

export interface OnNamespace {
  readonly namespaceName: string
}

export interface Rows {
  readonly startRow?: Buffer
  readonly endRow?: Buffer
}

export function required<T>(name: string, value: T | undefined): T {
  if (value === undefined) throw invalidArgument(`The argument ${name} is missing`)
  return value
}

/** What an enum's name stands for. */
export function choice<T>(what: string, name: string | undefined, choices: Readonly<Record<string, T>>): T {
  if (name !== undefined && Object.hasOwn(choices, name)) return choices[name]!
  throw invalidArgument(`${what} must be one of ${Object.keys(choices).join(', ')}, not ${name ?? 'missing'}`)
}

export function toKey({ row = EMPTY, colFamily, colQualifier, colVisibility, timestamp }: WireKey): Key {
  return new Key({ row, family: colFamily, qualifier: colQualifier, visibility: colVisibility, timestamp })
}

/** A cell will do as well. */
export function fromKey(key: Pick<Key, 'row' | 'family' | 'qualifier' | 'visibility' | 'timestamp'>): WireKey {
  const { row, family, qualifier, visibility, timestamp } = key
  return { row, colFamily: family, colQualifier: qualifier, colVisibility: visibility, timestamp }
}

/** `bounds` takes the place of the range's own flags. */
export function toRange(
  { start, stop, startInclusive = false, stopInclusive = false }: WireRange,
  bounds?: RangeBounds,
): Range {
  return new Range(
    start && toKey(start),
    stop && toKey(stop),
    bounds ?? { startInclusive, endInclusive: stopInclusive },
  )
}

export function fromRange({ start, end, startInclusive, endInclusive }: Range): WireRange {
  return { start: start && fromKey(start), startInclusive, stop: end && fromKey(end), stopInclusive: endInclusive }
}

/** An empty row is an open end. */
export function toSpan({ startRow, endRow }: Rows): RowSpanOptions {
  return { after: startRow?.length ? startRow : undefined, through: endRow?.length ? endRow : undefined }
}

/** For a scan or a condition, where Accumulo's clients may send options that the class does not read. */
export function toReadIterator(wire: WireIterator): IteratorSetting {
  const setting = toIterator(wire)
  const names = optionNamesOf(setting.className)
  const known = Object.entries(setting.options).filter(([name]) => names?.includes(name) ?? true)
  return { ...setting, options: Object.fromEntries(known) }
}

export function toIterator({
  priority = 0,
  name = '',
  iteratorClass = '',
  properties = [],
}: WireIterator): IteratorSetting {
  return { priority, name, className: iteratorClass, options: Object.fromEntries(properties) }
}

export function fromIterator({ priority, name, className, options }: IteratorSetting): WireIterator {
  return { priority, name, iteratorClass: className, properties: Object.entries(options) }
}
