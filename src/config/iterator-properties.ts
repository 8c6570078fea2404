// Iterators as table properties: `table.iterator.SCOPE.NAME` = `PRIORITY,CLASS`, and `...NAME.opt.KEY` = an option.
import type { Properties } from '../base/codec.js'
import { invalidArgument } from '../base/errors.js'
import type { IteratorScope, IteratorSetting } from '../iterators/iterator.js'

export const ITERATOR_PREFIX = 'table.iterator.'
export const ITERATOR_SCOPES: readonly IteratorScope[] = ['majc', 'minc', 'scan']

const NAME = /^table\.iterator\.(scan|minc|majc)\.([^.]+)(?:\.opt\.(.+))?$/s
const DECLARATION = /^\s*(\d{1,9})\s*,\s*(\S.*?)\s*$/

export function iteratorProperties(setting: IteratorSetting, scopes: readonly IteratorScope[]): Properties {
  return Object.fromEntries(
    scopes.flatMap((scope) => {
      const name = `${ITERATOR_PREFIX}${scope}.${setting.name}`
      const options = Object.entries(setting.options).map(([key, value]) => [`${name}.opt.${key}`, value])
      return [[name, `${setting.priority},${setting.className}`], ...options]
    }),
  )
}

/** Lowest priority first. Options of an iterator that is not declared are left out. */
export function iteratorsOf(properties: Properties, scope: IteratorScope): IteratorSetting[] {
  const entries = Object.entries(properties)
  return entries
    .flatMap(([property, value]) => {
      const [, ownScope, name, option] = NAME.exec(property) ?? []
      const [, priority, className] = DECLARATION.exec(value) ?? []
      if (ownScope !== scope || option !== undefined || !name || !className) return []
      const prefix = `${property}.opt.`
      const options = entries.flatMap(([key, text]) =>
        key.startsWith(prefix) ? [[key.slice(prefix.length), text]] : [],
      )
      return [{ name, priority: Number(priority), className, options: Object.fromEntries(options) }]
    })
    .sort((a, b) => a.priority - b.priority)
}

export function checkIteratorProperty(property: string, value: string): void {
  const [match, , , option] = NAME.exec(property) ?? []
  if (!match) throw invalidArgument(`${property} must be table.iterator.SCOPE.NAME, with the scope scan, minc or majc`)
  if (option === undefined && !DECLARATION.test(value)) {
    throw invalidArgument(`${property} must be a priority and a class, such as "10,sum", not "${value}"`)
  }
}

/** What a new table gets unless it is created without default iterators. */
export const DEFAULT_ITERATORS: Properties = iteratorProperties(
  {
    name: 'vers',
    priority: 20,
    className: 'org.apache.accumulo.core.iterators.user.VersioningIterator',
    options: { maxVersions: '1' },
  },
  ITERATOR_SCOPES,
)
