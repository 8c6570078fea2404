// Snapshots and deleted tables. Each is a hidden table in the catalog, whose tablets' rows keep its files in use.
import type { Properties } from '../base/codec.js'
import { groupBy } from '../base/collections.js'
import { invalidArgument, MoraineError } from '../base/errors.js'
import { Configuration } from '../config/configuration.js'
import { type Catalog, type Kept, type SnapshotOrigin, shapesCells, type TableEntry } from './catalog.js'

export type DeletedEntry = TableEntry & { readonly kept: Kept }
export type SnapshotEntry = DeletedEntry & { readonly snapshot: SnapshotOrigin }

/** No name that a user gives has an `@`, which marks those of a schedule. */
const SNAPSHOT_NAME = /^\w[\w.:-]{0,254}$/

export function checkSnapshotName(name: string): void {
  if (SNAPSHOT_NAME.test(name)) return
  throw invalidArgument(
    `${JSON.stringify(name.slice(0, 300))} is not a snapshot name: use up to 255 letters, digits and _, with . : or - after the first`,
  )
}

export function scheduledName(table: string, wallMs: number): string {
  return `${table}@${new Date(wallMs).toISOString().replace(/\.\d+Z$/, 'Z')}`
}

function oldestFirst<Entry extends DeletedEntry>(catalog: Catalog, state: TableEntry['state']): Entry[] {
  return [...catalog.tables.values()]
    .filter((table): table is Entry => table.state === state)
    .sort((a, b) => a.kept.sequence - b.kept.sequence)
}

/** Oldest first. */
export function snapshotsIn(catalog: Catalog): SnapshotEntry[] {
  return oldestFirst(catalog, 'snapshot')
}

/** Oldest first. */
export function deletedTablesIn(catalog: Catalog): DeletedEntry[] {
  return oldestFirst(catalog, 'deleted')
}

/** Those to purge so that `max` remain. Each is the oldest of the creator who then has the most. */
export function beyondMaximum(oldestFirst: readonly DeletedEntry[], max: number): DeletedEntry[] {
  if (oldestFirst.length <= max) return []
  return [...groupBy(oldestFirst, ({ creator }) => creator).values()]
    .flatMap((own) => own.map((entry, at) => ({ entry, held: own.length - at })))
    .sort((a, b) => b.held - a.held || a.entry.kept.sequence - b.entry.kept.sequence)
    .slice(0, -max)
    .map(({ entry }) => entry)
}

export function snapshotNotFound(name: string): MoraineError {
  return new MoraineError('SNAPSHOT_NOT_FOUND', `Snapshot ${name} does not exist`)
}

/** With an id, a later snapshot of the same name is not taken for it. */
export function snapshotNamed(catalog: Catalog, name: string, id?: string): SnapshotEntry {
  const entry = catalog.holderOfSnapshotName(name)
  if (entry?.state === 'snapshot' && (id ?? entry.id) === entry.id) return entry as SnapshotEntry
  throw snapshotNotFound(name)
}

/** Without an id, the one that was deleted last. */
export function deletedTableNamed(catalog: Catalog, name: string, id?: string): DeletedEntry {
  const entry = deletedTablesIn(catalog).findLast(
    (table) => catalog.qualifiedName(table) === name && (id ?? table.id) === table.id,
  )
  if (entry) return entry
  throw new MoraineError(
    'TABLE_NOT_FOUND',
    `No deleted table ${name}${id === undefined ? '' : ` with the id ${id}`} is kept. A table is kept for table.delete.retention, unless it is purged or space runs short.`,
  )
}

/** The present name of the snapshot's table, or the last one that it had. */
export function tableNameOf(catalog: Catalog, snapshot: TableEntry): string {
  return catalog.qualifiedName(catalog.ownerOf(snapshot))
}

/** Infinity for a snapshot that does not expire. */
function lifeMsOf(catalog: Catalog, entry: DeletedEntry): number {
  if (entry.snapshot) return entry.snapshot.ttlMs ?? Number.POSITIVE_INFINITY
  return catalog.tableConfiguration(entry.id).get('table.delete.retention')
}

/** By the wall clock, for people to read. */
export function expiresAtOf(catalog: Catalog, entry: DeletedEntry): number | undefined {
  const lifeMs = lifeMsOf(catalog, entry)
  return Number.isFinite(lifeMs) ? entry.kept.at + lifeMs : undefined
}

/**
 * `now` is the calendar's believed time, which does not follow a jump of the wall clock. If the entry was made while
 * the two disagreed, its wall time counts only once the calendar has come to believe that clock.
 */
export function ageMsOf({ at, believedAt }: Kept, now: number): number {
  return now - (at <= now ? Math.max(at, believedAt) : believedAt)
}

export function hasExpired(catalog: Catalog, entry: DeletedEntry, now: number): boolean {
  const lifeMs = lifeMsOf(catalog, entry)
  return lifeMs === 0 || ageMsOf(entry.kept, now) >= lifeMs
}

/** The table settings that the system and the namespace give to a table in it. */
export function inheritedIn(catalog: Catalog, namespaceId: string): Properties {
  const { properties } = new Configuration(catalog.system.properties, catalog.namespace(namespaceId).properties)
  return Object.fromEntries(Object.entries(properties).filter(([name]) => name.startsWith('table.')))
}

/**
 * The own settings of a table that takes the entry's cells into the namespace. They show the cells as the entry does,
 * so they include what the entry inherited and the namespace would not supply.
 */
export function settingsCarriedTo(catalog: Catalog, entry: TableEntry, namespaceId: string): Properties {
  const supplied = catalog.namespaceConfiguration(namespaceId).properties
  const lacking = Object.entries(catalog.tableConfiguration(entry.id).properties).filter(
    ([name, value]) => shapesCells(name) && (name in entry.properties || supplied[name] !== value),
  )
  return { ...entry.properties, ...Object.fromEntries(lacking) }
}
