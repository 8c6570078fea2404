// Tables inherit grants and settings. These checks keep a restore from exposing or erasing cells by way of them.
import type { Properties } from '../../base/codec.js'
import { invalidArgument } from '../../base/errors.js'
import {
  type Catalog,
  isVisible,
  isWhole,
  type NamespaceEntry,
  ROOT_USER,
  SYSTEM_NAMESPACE_ID,
  shapesCells,
  splitTableName,
  type TableEntry,
} from '../../metadata/catalog.js'
import type { UserEntry } from '../../metadata/users.js'
import { isReaderProperty } from '../../security/combiner-readers.js'
import type { RestoreRequest } from './request.js'
import { counterpartOf, UserMap } from './user-map.js'

export function namespacesByName(catalog: Catalog): Map<string, NamespaceEntry> {
  return new Map([...catalog.namespaces.values()].map((namespace) => [namespace.name, namespace]))
}

export function namespaceInWords(name: string): string {
  return name ? `the namespace ${name}` : 'the default namespace'
}

function isIteratorSetting(property: string): boolean {
  return property.startsWith('table.iterator.')
}

/** No --overwrite lifts these refusals. */
export function refuseHarmfulInheritance(catalog: Catalog, request: RestoreRequest, submitter: string): void {
  refuseStrangers(catalog, request, submitter)
  refuseNewIterators(catalog, request)
  if (request.everything && request.overwrite) refuseIteratorsForOthers(catalog, request)
}

/** A namespace of the same name may be somebody else's. The submitter is no stranger, having the backup itself. */
function refuseStrangers(catalog: Catalog, request: RestoreRequest, submitter: string): void {
  const { contents, everything, overwrite, renamedFrom } = request
  const present = namespacesByName(catalog)
  const backedUp = new Map(contents.users.map((user) => [user.name, user]))
  const replaces = everything && overwrite
  for (const { name, grants } of contents.namespaces) {
    if (renamedFrom !== undefined && splitTableName(renamedFrom).namespace !== name) continue
    const isStranger = (user: UserEntry): boolean => {
      if (user.name === ROOT_USER || user.name === submitter || !present.get(name)?.grants?.[user.id]?.length)
        return false
      const namesake = backedUp.get(user.name)
      if (!namesake) return true
      // A user who is replaced loses every grant.
      if (!counterpartOf(catalog, contents, namesake)) return !replaces
      const had = grants[namesake.id]
      return !had || (had.length === 0 && !replaces)
    }
    const strangers = [...catalog.users.values()].filter(isStranger).map((user) => user.name)
    const table = strangers.length > 0 && contents.tables.find((each) => splitTableName(each.name).namespace === name)
    if (!table) continue
    throw invalidArgument(
      `The restore would open ${table.name} to ${strangers.join(', ')}, who had no rights on ${namespaceInWords(name)} ` +
        'in the backup but can use it now. Revoke those rights for the restore, or put the table in another namespace ' +
        'with --table and --as.',
    )
  }
}

/** A table can override an iterator's setting, but cannot be rid of it. */
function refuseNewIterators(catalog: Catalog, { contents, renamedFrom }: RestoreRequest): void {
  const present = namespacesByName(catalog)
  for (const table of contents.tables) {
    const { namespace } = splitTableName(table.name)
    const created = renamedFrom === undefined ? undefined : contents.namespaces.find(({ name }) => name === namespace)
    const sources: Array<[string, Properties]> = [
      [namespaceInWords(namespace), (present.get(namespace) ?? created)?.properties ?? {}],
      ['the system', catalog.system.properties],
      ['the site file', catalog.site],
    ]
    for (const [source, properties] of sources) {
      const added = Object.keys(properties).filter(
        (name) => isIteratorSetting(name) && !(name in table.inherited || name in table.properties),
      )
      if (added.length === 0) continue
      throw invalidArgument(
        `The table ${table.name} would come under ${added.sort().join(', ')} of ${source}, which it did not have in ` +
          'the backup and which could erase its cells. Remove that iterator, or move it to the tables that need it, ' +
          'and restore again.',
      )
    }
  }
}

function refuseIteratorsForOthers(catalog: Catalog, request: RestoreRequest): void {
  const replaced = new Set(request.contents.tables.map(({ name }) => name))
  for (const { table, changed, present } of inheritedChanges(catalog, request)) {
    const name = catalog.qualifiedName(table)
    const added = changed.filter((property) => isIteratorSetting(property) && !(property in present))
    if (added.length === 0 || !isVisible(table) || replaced.has(name)) continue
    throw invalidArgument(
      `The restore would put the table ${name}, which is not in the backup, under ${added.sort().join(', ')}, which ` +
        'could erase its cells. Choose tables with --table, which brings no such settings, or restore into a new store.',
    )
  }
}

interface InheritedChange {
  readonly table: TableEntry
  readonly present: Properties
  readonly changed: readonly string[]
}

/**
 * The settings that shape a table's cells, and that would change if the backup's were written over the store's. The
 * system's are written before the namespaces', so a value that would hold only in between counts too.
 */
function inheritedChanges(catalog: Catalog, { contents }: RestoreRequest): InheritedChange[] {
  const users = new UserMap(catalog, contents)
  const system = users.properties(contents.properties)
  const restored = new Map(contents.namespaces.map(({ name, properties }) => [name, users.properties(properties)]))
  return [...catalog.tables.values()].flatMap((table) => {
    if (!isWhole(table) || table.snapshot || table.internal || table.namespaceId === SYSTEM_NAMESPACE_ID) return []
    const namespace = catalog.namespaces.get(table.namespaceId)
    const present = catalog.tableConfiguration(table.id).properties
    const between = { ...system, ...(namespace?.properties ?? table.kept?.inherited) }
    const after = { ...between, ...(namespace && restored.get(namespace.name)) }
    const changed = Object.keys(after).filter(
      (name) =>
        shapesCells(name) &&
        !isReaderProperty(name) &&
        !(name in table.properties) &&
        [between[name], after[name]].some((value) => value !== undefined && value !== (present[name] ?? '')),
    )
    return { table, present, changed }
  })
}

/** The store's tables, deleted ones too, with the values that the restore is about to overwrite as their own. */
export function pinnedTables(catalog: Catalog, request: RestoreRequest): TableEntry[] {
  return inheritedChanges(catalog, request).flatMap(({ table, present, changed }) => {
    const pins = changed
      .filter((name) => name in present || !isIteratorSetting(name))
      .map((name) => [name, present[name] ?? ''])
    return pins.length > 0 ? { ...table, properties: { ...table.properties, ...Object.fromEntries(pins) } } : []
  })
}
