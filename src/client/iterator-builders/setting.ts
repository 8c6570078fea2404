import { checked, immediate } from '../../base/call-checks.js'
import { invalidArgument } from '../../base/errors.js'
import * as is from '../../base/value-checks.js'
import { encodeField } from '../../iterators/column-set.js'
import type { IteratorSetting } from '../../iterators/iterator.js'
import { checkIterator, iteratorDefinition } from '../../iterators/registry.js'
import type { Column } from '../scan-options.js'

export interface Placement {
  /** Default: the iterator's short name. */
  readonly name?: string | undefined
  /** Lower ones sit closer to the data. Each builder has a default of its own: combiners below versioning's 20. */
  readonly priority?: number | undefined
}

export type Builder<Options> = (options: Options) => IteratorSetting
export type PlainBuilder<Options = Placement> = (options?: Options) => IteratorSetting

const PLACEMENT: is.Fields<Placement> = { name: is.text, priority: is.count }
const BUILDER_HINTS: Readonly<Record<string, string>> = Object.fromEntries(
  ['scope', 'scopes', 'table'].map((name) => [
    name,
    'That belongs in db.iterators.attach(iterator, { table, scopes }).',
  ]),
)

/** A builder behind the check of its options. */
export function builder<Options>(name: string, options: is.Check, make: Builder<Options>): Builder<Options> {
  return checked(`iterators.${name}`, immediate({ options }), make)
}

/** The check of a builder's options, which may be left out unless some are required. */
export function taking<Options>(
  fields: NoInfer<is.Fields<Omit<Options, keyof Placement>>>,
  rules: is.ShapeRules = {},
): is.Check {
  const check = is.shape({ ...fields, ...PLACEMENT }, { ...rules, hints: { ...BUILDER_HINTS, ...rules.hints } })
  return rules.required ? check : is.optional(check)
}

/** Options that are left undefined are left out. A bad or unknown one throws INVALID_ARGUMENT. */
export function setting(
  shortName: string,
  defaultPriority: number,
  given: Placement & Record<string, unknown>,
): IteratorSetting {
  const { name = shortName, priority = defaultPriority, ...rest } = given
  const options = Object.fromEntries(
    Object.entries(rest).flatMap(([option, value]) => (value === undefined ? [] : [[option, String(value)]])),
  )
  const made = { name, priority, className: iteratorDefinition(shortName).className, options }
  checkIterator(made)
  return made
}

export function encodeColumn(column: Column): string {
  if (is.isBytesLike(column)) return encodeField(column)
  if (column.qualifier === undefined) return encodeField(column.family)
  if (column.qualifier.length === 0)
    throw invalidArgument('An empty qualifier cannot be singled out; name its whole family')
  return `${encodeField(column.family)}:${encodeField(column.qualifier)}`
}

/** Options named after columns. The colon keeps a family called `name` or `negate` apart from that option. */
export function byColumn<T>(entries: ReadonlyArray<readonly [Column, T]>): Record<string, T> {
  return Object.fromEntries(
    entries.map(([column, value]) => [encodeColumn(column).replace(/^(name|priority|negate|)$/, '$&:'), value]),
  )
}
