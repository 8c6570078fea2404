// The moment of a backup: a snapshot of each table, and the catalog as it was just after them.
import { ignore, mapConcurrently } from '../base/async.js'
import { hasCode, MoraineError, messageOf, toMoraineError } from '../base/errors.js'
import { runOperation } from '../client/run-operation.js'
import { readRecords } from '../client/tablet-list.js'
import { DEFAULT_LABEL } from '../config/properties.js'
import { covers } from '../data/row-span.js'
import type { BackupContents, BackupTable } from '../metadata/backup-contents.js'
import { type Catalog, isVisible, SYSTEM_NAMESPACE_ID, shapesCells, type TableEntry } from '../metadata/catalog.js'
import { fileNameOf } from '../metadata/file-paths.js'
import { type SnapshotEntry, snapshotsIn } from '../metadata/history.js'
import type { VolumeEntry } from '../platform/ports.js'
import { createSnapshot, deleteSnapshot } from '../protocol/history-calls.js'
import type { MasterLink } from './master-link.js'

/** A backup that takes longer fails, and the next one goes on from its copies. */
const SNAPSHOT_TTL_MS: number = 3 * 86_400_000
const TABLES_AT_ONCE = 16
const ROUNDS_MAX = 5

export interface Capture {
  readonly contents: BackupContents
  readonly excluded: readonly string[]
  /** By their bare names. */
  readonly files: ReadonlyMap<string, VolumeEntry>
}

function userTablesOf(catalog: Catalog): TableEntry[] {
  return [...catalog.tables.values()].filter(
    (table) => isVisible(table) && !table.internal && table.namespaceId !== SYSTEM_NAMESPACE_ID,
  )
}

export function snapshotsWithPrefix(catalog: Catalog, prefix: string): SnapshotEntry[] {
  return snapshotsIn(catalog).filter(({ snapshot }) => snapshot.name.startsWith(prefix))
}

/** One set of snapshots, whose names begin alike. */
export class SnapshotSet {
  readonly #link: MasterLink
  readonly #prefix: string
  readonly #signal: AbortSignal | undefined
  readonly #names: string[] = []

  constructor(link: MasterLink, prefix: string, signal: AbortSignal | undefined) {
    this.#link = link
    this.#prefix = prefix
    this.#signal = signal
  }

  /** A table that is renamed meanwhile is missed under its old name, so this goes round until it has them all. */
  async capture(first: Catalog, isExcluded: (table: string) => boolean): Promise<Capture> {
    for (let round = 0, catalog = first; ; round++) {
      const taken = new Map(snapshotsWithPrefix(catalog, this.#prefix).map((each) => [each.snapshot.tableId, each]))
      const named = userTablesOf(catalog).map((table) => ({ table, name: catalog.qualifiedName(table) }))
      const wanted = named.filter(({ name }) => !isExcluded(name))
      const missing = wanted.filter(({ table }) => !taken.has(table.id))
      if (missing.length === 0 || round === ROUNDS_MAX) {
        // The rest were made after the backup began.
        const elusive = missing.find(({ table }) => userTablesOf(first).some(({ id }) => id === table.id))
        if (elusive) throw new MoraineError('BUSY', `No snapshot of ${elusive.name} lasted. Run the backup again.`)
        const snapshots = wanted.flatMap(({ table }) => taken.get(table.id) ?? [])
        const excluded = named.map(({ name }) => name).filter(isExcluded)
        return { ...(await this.#describe(catalog, snapshots)), excluded }
      }
      await mapConcurrently(missing, TABLES_AT_ONCE, ({ name }) => this.#take(name))
      catalog = (await this.#link.view()).catalog
    }
  }

  /** Deletes these snapshots and the others. It gives up at the first fault, since they all expire anyway. */
  async release(others: readonly string[] = []): Promise<void> {
    const remove = (name: string): Promise<void> =>
      runOperation(this.#link.connection, deleteSnapshot, { name }).catch((error: unknown) => {
        if (!hasCode(error, 'SNAPSHOT_NOT_FOUND')) throw error
      })
    await mapConcurrently([...this.#names, ...others], TABLES_AT_ONCE, remove).catch(ignore)
  }

  async #take(table: string): Promise<void> {
    const name = `${this.#prefix}${this.#names.length}`
    this.#names.push(name)
    try {
      const args = { table, name, ttlMs: SNAPSHOT_TTL_MS }
      await runOperation(this.#link.connection, createSnapshot, args, { signal: this.#signal })
    } catch (cause) {
      if (hasCode(cause, 'TABLE_NOT_FOUND')) return
      if (hasCode(cause, 'ABORTED')) throw cause
      const message = `Cannot take a snapshot of ${table}, which --exclude would leave out: ${messageOf(cause)}`
      throw new MoraineError(toMoraineError(cause).code, message, { cause })
    }
  }

  async #describe(catalog: Catalog, snapshots: readonly SnapshotEntry[]): Promise<Omit<Capture, 'excluded'>> {
    const { connection } = this.#link
    const files = new Map<string, VolumeEntry>()
    const tables = await mapConcurrently(snapshots, TABLES_AT_ONCE, async (entry): Promise<BackupTable> => {
      const owner = catalog.ownerOf(entry)
      const name = catalog.qualifiedName(owner)
      const records = await connection.persist((signal) => readRecords(connection.router, entry.id, signal), {
        signal: this.#signal,
      })
      if (!covers(records.map(({ extent }) => extent)))
        throw new MoraineError('SNAPSHOT_NOT_FOUND', `The backup's snapshot of ${name} was deleted. Run it again.`)
      for (const { path, sizeBytes } of records.flatMap((record) => record.files))
        files.set(fileNameOf(path), { path, sizeBytes })
      const inherited = Object.entries({ ...catalog.site, ...entry.kept.inherited })
      // The grants are those of now, so a default label that was set since the snapshot must hold as well.
      const label = catalog.tableConfiguration(entry.id).properties[DEFAULT_LABEL]
      const labelThen = entry.properties[DEFAULT_LABEL] ?? Object.fromEntries(inherited)[DEFAULT_LABEL]
      return {
        name,
        offline: owner.state === 'offline',
        timeType: entry.timeType,
        properties: label && label !== labelThen ? { ...entry.properties, [DEFAULT_LABEL]: label } : entry.properties,
        inherited: Object.fromEntries(inherited.filter(([property]) => shapesCells(property))),
        creator: entry.creator,
        copied: entry.copied,
        grants: owner.grants ?? {},
        tablets: records.map((record) => ({
          through: record.extent.through,
          lastTime: record.time.last,
          files: record.files.map((file) => ({ ...file, path: fileNameOf(file.path) })),
        })),
      }
    })
    const { instanceId, instanceName, properties } = catalog.system
    const namespaces = [...catalog.namespaces.values()].map(({ name, properties, grants = {} }) => ({
      name,
      properties,
      grants,
    }))
    const users = [...catalog.users.values()]
    return { contents: { instanceId, instanceName, properties, users, namespaces, tables }, files }
  }
}
