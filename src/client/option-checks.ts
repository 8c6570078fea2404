// The checks of options that many calls share.
import * as is from '../base/value-checks.js'
import { ofWholeCell } from '../data/key.js'
import type { IteratorScope, IteratorSetting } from '../iterators/iterator.js'
import { optionNamesOf } from '../iterators/registry.js'
import type { CallOptions } from './connection.js'
import type { OperationOptions } from './run-operation.js'

export const CALL: is.Fields<CallOptions> = { signal: is.signal }
export const OPERATION: is.Fields<OperationOptions> = { ...CALL, wait: is.flag }

export const callOptions: is.Check = is.options<CallOptions>(CALL)
export const operationOptions: is.Check = is.options<OperationOptions>(OPERATION)
export const logLevel: is.Check = is.oneOf(['debug', 'info', 'warn', 'error'])
export const authorizations: is.Check = is.listOf(is.bytes)

const namedColumn = is.shape(
  { family: is.bytes, qualifier: is.bytes },
  { required: ['family'], tolerates: ofWholeCell },
)

export const column: is.Check = (value) => (is.isBytesLike(value) ? undefined : namedColumn(value))

export const scope: is.Check = is.oneOf(['scan', 'minc', 'majc'] satisfies IteratorScope[])

const SETTING: is.Fields<IteratorSetting> = {
  name: is.text,
  priority: is.count,
  className: is.text,
  options: is.properties,
}
const SETTING_RULES: is.ShapeRules = { required: Object.keys(SETTING) }

/** The `scope` of an iterator that `db.iterators.list` gave says where it was, and nothing about this use. */
export const iterator: is.Check = is.all(
  (value) => (typeof value === 'function' ? is.flaw('is a builder. Call it, as in iterators.keysOnly()') : undefined),
  is.shape({ ...SETTING, scope }, SETTING_RULES),
)

/** What `db.iterators.list` has handed out. */
export const listedIterators: WeakSet<object> = new WeakSet()

/** A stack ignores an option that it does not know, so a filter with a mistyped one would let every cell through. */
const knownOptions: is.Check = (value) => {
  const { className, options } = value as IteratorSetting
  const names = listedIterators.has(value as object) ? undefined : optionNamesOf(className)
  const stray = names && Object.keys(options).find((name) => !names.includes(name))
  if (!names || stray === undefined) return undefined
  const advice = is.suggestion(stray, names)
  return is.flaw(
    `cannot run. There is no option ${JSON.stringify(stray)}; the options are ${names.join(', ')}.${advice}`,
  )
}

/** For those that run in one call. The master checks the ones that are stored. */
export const iterators: is.Check = is.listOf(is.all(iterator, knownOptions))

/** For an iterator that goes to every scope. Whoever wrote a `scope` into it meant to keep it out of compactions. */
export const iteratorOfAllScopes: is.Check = is.all(
  iterator,
  is.rule<IteratorSetting>(
    "has a scope, but would be attached at all three. Name its scopes in db.iterators.attach(iterator, { table, scopes: ['scan'] })",
    (setting) => !('scope' in setting) || listedIterators.has(setting),
  ),
)
