// Steps that operations which make or remove tables have in common.

import type { Properties } from '../base/codec.js'
import { invalidArgument, MoraineError, throwIfAborted } from '../base/errors.js'
import { DEFAULT_LABEL } from '../config/properties.js'
import {
  type Catalog,
  type NamespaceEntry,
  SYSTEM_NAMESPACE_ID,
  SYSTEM_USER,
  splitTableName,
  type TableEntry,
} from '../metadata/catalog.js'
import type { CatalogEdit } from '../metadata/catalog-store.js'
import { extentKey } from '../metadata/extent.js'
import type { TabletRecord } from '../metadata/tablet-record.js'
import { TABLE_PERMISSIONS } from '../metadata/users.js'
import { requireRoomForTable } from './check-quotas.js'
import { ENTRIES_PER_EDIT } from './history-steps.js'
import { namespaceLock, type Step, type StepContext, tableIdOf, waitingFor } from './operation.js'
import { publishCatalog } from './publish-catalog.js'

export const CHECK_TABLE: Step<unknown> = {
  name: 'check the table',
  run: async (context) => void (await context.catalog.read()).table(tableIdOf(context)),
}

export const BRING_ONLINE: Step<unknown> = {
  name: 'bring the table online',
  pointOfNoReturn: true,
  // The transaction holds no lock on its new table. By a second try, others may have taken it offline or deleted it.
  run: (context) => setTableState(context, 'online', { from: 'creating' }),
}

/** The namespace that a new table of this name goes into. */
export function namespaceFor(catalog: Catalog, table: string): NamespaceEntry {
  const namespace = catalog.namespaceNamed(splitTableName(table).namespace)
  if (namespace.id === SYSTEM_NAMESPACE_ID) throw invalidArgument('No table can be created in the accumulo namespace')
  return namespace
}

export function ownTable(catalog: Catalog, { transaction }: StepContext<unknown>): TableEntry | undefined {
  return [...catalog.tables.values()].find((table) => table.createdBy === transaction.id)
}

/** Adds a table that clients cannot see yet, and gives the note `tableId`. Ids are never used twice. */
export async function registerTable(
  context: StepContext<unknown>,
  qualifiedName: string,
  describe: (catalog: Catalog) => Pick<TableEntry, 'namespaceId' | 'timeType' | 'properties' | 'copied'>,
): Promise<Properties> {
  const edited = await context.catalog.edit(context.guard, (catalog) => {
    if (ownTable(catalog, context)) return undefined
    catalog.requireFreeName(qualifiedName)
    const described = describe(catalog)
    const { locks, user, userId } = context.transaction
    // The permission was for the namespace that had the name at the submission.
    if (!locks.some(({ name }) => name === namespaceLock(described.namespaceId, false).name))
      throw new MoraineError(
        'NAMESPACE_NOT_FOUND',
        `The namespace of ${qualifiedName} was renamed or deleted meanwhile`,
      )
    requireRoomForTable(catalog, { creator: userId, namespaceId: described.namespaceId })
    const { system } = catalog
    const identity = {
      ...(user === SYSTEM_USER && { internal: true as const }),
      id: system.nextId.toString(36),
      name: splitTableName(qualifiedName).name,
      createdBy: context.transaction.id,
      creator: userId,
    }
    return {
      system: { ...system, nextId: system.nextId + 1 },
      tables: [{ ...identity, ...described, grants: { [userId]: TABLE_PERMISSIONS }, state: 'creating' }],
    }
  })
  return { tableId: ownTable(edited, context)!.id }
}

export async function unregisterTable(context: StepContext<unknown>): Promise<void> {
  await context.catalog.edit(context.guard, (catalog) => {
    const table = ownTable(catalog, context)
    return table && { removeTables: [table.id] }
  })
}

/** With `from`, a table that is in another state, or is gone, is left alone. */
export async function setTableState(
  context: StepContext<unknown>,
  state: TableEntry['state'],
  { from }: { readonly from?: TableEntry['state'] } = {},
): Promise<void> {
  await context.catalog.edit(context.guard, (catalog) => {
    const table = catalog.tables.get(tableIdOf(context))
    if (from && table?.state !== from) return undefined
    return table!.state === state ? undefined : { tables: [{ ...table!, state }] }
  })
  await publishCatalog(context)
}

/** Writes those of the rows that an earlier attempt has not. */
export async function addTablets(context: StepContext<unknown>, tablets: readonly TabletRecord[]): Promise<void> {
  if (tablets.length === 0) return
  const span = { after: tablets[0]!.extent.after, through: tablets.at(-1)!.extent.through }
  const written = new Set(
    (await context.metadata.readTable(tableIdOf(context), span)).map(({ extent }) => extentKey(extent)),
  )
  const missing = tablets.filter(({ extent }) => !written.has(extentKey(extent)))
  await context.metadata.writeAll(
    missing.map((next) => ({ previous: undefined, next })),
    context.guard,
  )
}

/** Deletes the table's rows once no server has its tablets. The collector then finds their files unused. */
export async function removeTablets(context: StepContext<unknown>): Promise<void> {
  const tablets = await context.metadata.readTable(tableIdOf(context))
  const hosted = tablets.filter((tablet) => tablet.location).length
  if (hosted > 0) throw waitingFor(`${hosted} tablets to be unloaded`)
  await context.metadata.writeAll(
    tablets.map((previous) => ({ previous, next: undefined })),
    context.guard,
  )
}

/**
 * Removes the entry of a table that is `deleting`. Its snapshots have gone by its name, grants and default label, so
 * they first get those as their own. Nothing can change them any more, so each attempt hands on the same.
 */
export async function removeTable(context: StepContext<unknown>): Promise<void> {
  const id = tableIdOf(context)
  const handedOn = new Set<string>()
  const next = (catalog: Catalog): CatalogEdit | undefined => {
    const table = catalog.tables.get(id)
    if (!table) return undefined
    const heirs = [...catalog.tables.values()].filter((each) => each.snapshot?.tableId === id && !handedOn.has(each.id))
    const some = heirs.slice(0, ENTRIES_PER_EDIT(context.ports))
    for (const heir of some) handedOn.add(heir.id)
    const tables = some.map((heir) => withInheritance(catalog, heir, table))
    return some.length < heirs.length ? { tables } : { tables, removeTables: [id] }
  }
  while ((await context.catalog.edit(context.guard, next)).tables.has(id)) throwIfAborted(context.signal)
}

function withInheritance(catalog: Catalog, heir: TableEntry, table: TableEntry): TableEntry {
  const label = catalog.tableConfiguration(heir.id).properties[DEFAULT_LABEL]
  const namespace = splitTableName(catalog.qualifiedName(table)).namespace
  return {
    ...heir,
    name: table.name,
    namespaceId: table.namespaceId,
    grants: table.grants,
    properties: { ...heir.properties, ...(label && { [DEFAULT_LABEL]: label }) },
    kept: { ...heir.kept!, namespace },
  }
}
