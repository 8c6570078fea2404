// Settings that would get round labels. They need System.ALTER_USER, whose holder can take any authorization anyway.
import type { Properties } from '../base/codec.js'
import { invalidArgument, type MoraineError } from '../base/errors.js'
import type { Configuration } from '../config/configuration.js'
import { DEFAULT_LABEL, READER_PREFIX } from '../config/properties.js'
import { Visibility } from '../data/visibility.js'
import { isBuiltInCombiner } from '../iterators/confinement.js'
import type { IteratorDefinition } from '../iterators/definition.js'
import { iteratorDefinition } from '../iterators/registry.js'
import type { Catalog, TableEntry } from '../metadata/catalog.js'
import type { Caller } from './caller.js'
import { isReaderProperty } from './combiner-readers.js'

const COMPACTION_ITERATOR = /^(table\.iterator\.(?:minc|majc)\.[^.]*)/
const COMPACTION_OPTION = /^(table\.iterator\.(?:minc|majc)\.[^.]*)\./
const BY_AGE_ALONE = /\.(VersioningIterator|AgeOffFilter|ColumnAgeOffFilter|TimestampFilter)$/
const DROPS_LABELS = /\.((WholeRow|WholeColumnFamily|Intersecting|IndexedDoc)Iterator|ColumnFamilyCounter)$/

type Changes = { readonly set: Properties; readonly remove?: readonly string[] }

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
 * that filters on contents could test them, since everyone can see how many cells remain. Filters by age do
 * neither. A combiner's result shows in the size of a file, so it is confined to what its user may read.
 */
function isForAnyone({ className, options }: IteratorDefinition): boolean {
  return BY_AGE_ALONE.test(className) || options.some(({ name }) => name === 'reduceOnFullCompactionOnly')
}

export function permitInCompactions(caller: Requester, className: string): void {
  const definition = builtIn(className)
  if (definition && DROPS_LABELS.test(definition.className))
    throw invalidArgument(`${className} gives cells without labels, so it can run in scans only`)
  if ((definition && isForAnyone(definition)) || caller.hasSystem('ALTER_USER')) return
  throw caller.denied(
    `Compactions see every label, so running ${JSON.stringify(className.slice(0, 200))} in them needs System.ALTER_USER`,
  )
}

function classIn(declaration: string): string {
  return declaration.slice(declaration.indexOf(',') + 1).trim()
}

function permitDeclared(caller: Requester, declaration: string): void {
  permitInCompactions(caller, classIn(declaration))
}

/** Those of the removed properties that do not go together with their whole iterator. */
function leavingIterator(remove: readonly string[]): string[] {
  const removed = new Set(remove)
  return remove.filter((name) => !removed.has(COMPACTION_OPTION.exec(name)?.[1] ?? name))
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
  { set, remove = [] }: Changes,
  levels: readonly Properties[],
): void {
  const all = [set, ...levels]
  for (const name of Object.keys(set)) {
    const iterator = COMPACTION_ITERATOR.exec(name)?.[1]
    if (iterator === name) permitDeclared(caller, set[name]!)
    // It would wait for whatever class is given that name.
    else if (iterator && !all.some((level) => iterator in level)) permitInCompactions(caller, iterator)
  }
  permitOptions(caller, [...Object.keys(set), ...leavingIterator(remove)], all)
  if (remove.some(isReaderProperty) && !caller.hasSystem('ALTER_USER'))
    throw caller.denied(`Combiners would then see every label, so removing ${READER_PREFIX}* needs System.ALTER_USER`)
}

/** The target's own settings, those that it inherits, and those of whatever inherits from it. */
export function levelsAround(
  catalog: Catalog,
  { table, namespace }: { readonly table?: string | undefined; readonly namespace?: string | undefined },
): Properties[] {
  const one = table === undefined ? undefined : catalog.tableNamed(table)
  const id = one?.namespaceId ?? (namespace === undefined ? undefined : catalog.namespaceNamed(namespace).id)
  const namespaces = id === undefined ? [...catalog.namespaces.values()] : [catalog.namespace(id)]
  const tables = one
    ? [one]
    : [...catalog.tables.values()].filter((each) => !each.snapshot && (id === undefined || each.namespaceId === id))
  return [catalog.configuration, ...namespaces, ...tables].map(({ properties }) => properties)
}

/** Whether the change declares a combiner for flushes or compactions, or changes the options of one. */
export function touchesCombiner({ set, remove = [] }: Changes, levels: readonly Properties[]): boolean {
  const iterators = [...Object.keys(set), ...leavingIterator(remove)].flatMap(
    (name) => COMPACTION_ITERATOR.exec(name)?.[1] ?? [],
  )
  return [set, ...levels].some((level) =>
    iterators.some((iterator) => iterator in level && isBuiltInCombiner(classIn(level[iterator]!))),
  )
}

/** For whatever could take the default label off cells: changing it, or copying them to another table. */
export function permitPastDefaultLabel(caller: Caller, present: Configuration): void {
  if (caller.hasSystem('ALTER_USER') || Visibility.parse(present.get(DEFAULT_LABEL)).allows(caller.authorizations))
    return
  throw caller.denied(`This needs authorizations that satisfy ${DEFAULT_LABEL}, or System.ALTER_USER`)
}

/** For a snapshot or a deleted table whose cells and settings go to a namespace, and meet the settings that it has now. */
export function permitMeeting(caller: Caller, entry: TableEntry, namespaceId: string): void {
  const own = caller.catalog.tableConfiguration(entry.id)
  const met = Object.fromEntries(
    Object.entries(caller.catalog.namespaceConfiguration(namespaceId).properties).filter(
      ([name, value]) => own.properties[name] !== value,
    ),
  )
  permitPastDefaultLabel(caller, own)
  permitOptions(caller, Object.keys(own.properties), [met])
  permitOptions(caller, Object.keys(met), [own.properties])
}
