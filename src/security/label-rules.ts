// Settings that would get round labels. They need System.ALTER_USER, whose holder can take any authorization anyway.
import type { Properties } from '../base/codec.js'
import { invalidArgument } from '../base/errors.js'
import type { Configuration } from '../config/configuration.js'
import { Visibility } from '../data/visibility.js'
import type { IteratorDefinition } from '../iterators/definition.js'
import { iteratorDefinition } from '../iterators/registry.js'
import type { Caller } from './caller.js'

export const DEFAULT_LABEL = 'table.security.scan.visibility.default'

const COMPACTION_ITERATOR = /^(table\.iterator\.(?:minc|majc)\.[^.]*)/
const BY_AGE_ALONE = /\.(VersioningIterator|AgeOffFilter|ColumnAgeOffFilter|TimestampFilter)$/
const DROPS_LABELS = /\.((WholeRow|WholeColumnFamily|Intersecting|IndexedDoc)Iterator|ColumnFamilyCounter)$/

function builtIn(className: string): IteratorDefinition | undefined {
  try {
    return iteratorDefinition(className)
  } catch {
    return undefined
  }
}

/**
 * A compaction sees every label. An iterator that builds new keys could copy a cell out from under its label, and one
 * that filters on contents could test them, since everyone can see how many cells remain. These do neither.
 */
function isBlindToContents({ className, options }: IteratorDefinition): boolean {
  return BY_AGE_ALONE.test(className) || options.some(({ name }) => name === 'reduceOnFullCompactionOnly')
}

export function permitInCompactions(caller: Caller, className: string): void {
  const definition = builtIn(className)
  if (definition && DROPS_LABELS.test(definition.className))
    throw invalidArgument(`${className} gives cells without labels, so it can run in scans only`)
  if ((definition && isBlindToContents(definition)) || caller.hasSystem('ALTER_USER')) return
  throw caller.denied(
    `Compactions see every label, so running ${JSON.stringify(className.slice(0, 200))} in them needs System.ALTER_USER`,
  )
}

/** An option counts as much as the iterator that it belongs to, which `present` may hold. */
export function permitIteratorProperties(caller: Caller, set: Properties, present: Properties): void {
  for (const name of Object.keys(set)) {
    const iterator = COMPACTION_ITERATOR.exec(name)?.[1]
    if (iterator === undefined) continue
    const value = set[iterator] ?? present[iterator] ?? iterator
    permitInCompactions(caller, value.slice(value.indexOf(',') + 1).trim())
  }
}

/** For whatever could take the default label off cells: changing it, or copying them to another table. */
export function permitPastDefaultLabel(caller: Caller, present: Configuration): void {
  if (caller.hasSystem('ALTER_USER') || Visibility.parse(present.get(DEFAULT_LABEL)).allows(caller.authorizations))
    return
  throw caller.denied(`This needs authorizations that satisfy ${DEFAULT_LABEL}, or System.ALTER_USER`)
}
