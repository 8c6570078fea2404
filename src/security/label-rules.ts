// Settings that would get round labels. They need System.ALTER_USER, whose holder can take any authorization anyway.
import type { Properties } from '../base/codec.js'
import { invalidArgument, type MoraineError } from '../base/errors.js'
import type { Configuration } from '../config/configuration.js'
import { Visibility } from '../data/visibility.js'
import type { IteratorDefinition } from '../iterators/definition.js'
import { iteratorDefinition } from '../iterators/registry.js'
import type { Caller } from './caller.js'

export const DEFAULT_LABEL = 'table.security.scan.visibility.default'

const COMPACTION_ITERATOR = /^(table\.iterator\.(?:minc|majc)\.[^.]*)/
const COMPACTION_OPTION = /^(table\.iterator\.(?:minc|majc)\.[^.]*)\./
const BY_AGE_ALONE = /\.(VersioningIterator|AgeOffFilter|ColumnAgeOffFilter|TimestampFilter)$/
const DROPS_LABELS = /\.((WholeRow|WholeColumnFamily|Intersecting|IndexedDoc)Iterator|ColumnFamilyCounter)$/

export interface Requester {
  hasSystem(permission: 'ALTER_USER'): boolean
  denied(detail: string): MoraineError
}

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

export function permitInCompactions(caller: Requester, className: string): void {
  const definition = builtIn(className)
  if (definition && DROPS_LABELS.test(definition.className))
    throw invalidArgument(`${className} gives cells without labels, so it can run in scans only`)
  if ((definition && isBlindToContents(definition)) || caller.hasSystem('ALTER_USER')) return
  throw caller.denied(
    `Compactions see every label, so running ${JSON.stringify(className.slice(0, 200))} in them needs System.ALTER_USER`,
  )
}

function permitDeclared(caller: Requester, declaration: string): void {
  permitInCompactions(caller, declaration.slice(declaration.indexOf(',') + 1).trim())
}

/**
 * Options are inherited one by one, apart from their iterator's class. So an option counts as much as each class that
 * any of the `levels` declares under that name, even one that is overridden for now.
 */
export function permitOptions(caller: Requester, names: readonly string[], levels: readonly Properties[]): void {
  for (const iterator of new Set(names.flatMap((name) => COMPACTION_OPTION.exec(name)?.[1] ?? []))) {
    for (const declaration of levels.flatMap((level) => level[iterator] ?? [])) permitDeclared(caller, declaration)
  }
}

/** `levels` are the settings that the changed ones are, or could be, combined with. A whole iterator may be removed. */
export function permitIteratorProperties(
  caller: Requester,
  { set, remove = [] }: { readonly set: Properties; readonly remove?: readonly string[] },
  levels: readonly Properties[],
): void {
  const all = [set, ...levels]
  for (const name of Object.keys(set)) {
    const iterator = COMPACTION_ITERATOR.exec(name)?.[1]
    if (iterator === name) permitDeclared(caller, set[name]!)
    // It would wait for whatever class is given that name.
    else if (iterator && !all.some((level) => iterator in level)) permitInCompactions(caller, iterator)
  }
  const removed = new Set(remove)
  const leavingIterator = remove.filter((name) => !removed.has(COMPACTION_OPTION.exec(name)?.[1] ?? name))
  permitOptions(caller, [...Object.keys(set), ...leavingIterator], all)
}

/** For whatever could take the default label off cells: changing it, or copying them to another table. */
export function permitPastDefaultLabel(caller: Caller, present: Configuration): void {
  if (caller.hasSystem('ALTER_USER') || Visibility.parse(present.get(DEFAULT_LABEL)).allows(caller.authorizations))
    return
  throw caller.denied(`This needs authorizations that satisfy ${DEFAULT_LABEL}, or System.ALTER_USER`)
}
