import { checkMethods, promised } from '../base/call-checks.js'
import type { Properties } from '../base/codec.js'
import { sumOf } from '../base/collections.js'
import { hasCode, MoraineError } from '../base/errors.js'
import * as is from '../base/value-checks.js'
import { Configuration } from '../config/configuration.js'
import { type BytesLike, copyBytes } from '../data/bytes.js'
import { intersectSpans, spanRange } from '../data/row-span.js'
import type { TabletRecord } from '../metadata/tablet-record.js'
import { describeTable, listTables } from '../protocol/directory-calls.js'
import { listHistory, purgeTable, undeleteTable } from '../protocol/history-calls.js'
import * as contracts from '../protocol/operations.js'
import { awaitSettled } from './await-settled.js'
import { type ExportOptions, exportTable, type ImportDirectoryOptions, importDirectory, importTable } from './bulk.js'
import type { CallOptions, Connection } from './connection.js'
import { type DiskUsage, diskUsage } from './disk-usage.js'
import { operationOf } from './operation-machine.js'
import { creationOf, operations } from './operations.js'
import { CALL, callOptions, OPERATION, operationOptions } from './option-checks.js'
import { type OperationOptions, perform, runOperation } from './run-operation.js'
import { Settings } from './settings.js'
import {
  CLONING,
  type CloneOptions,
  type CompactOptions,
  CREATION,
  CREATION_RULES,
  type CreateTableOptions,
  compactOptions,
  type DeleteTableOptions,
  type DiskUsageOptions,
  flushOptions,
  type MergeBySizeOptions,
  mergeBySizeOptions,
  type PurgeOptions,
  type RowSpanOptions,
  rowSpan,
  splits,
  type TimeType,
  toRowSpan,
  type UndeleteOptions,
} from './table-options.js'
import { type MergeRun, mergeRuns } from './table-sizes.js'
import { locateTablets, readTablets, type TabletInfo } from './tablet-list.js'

export interface TableInfo {
  readonly id: string
  readonly name: string
  readonly online: boolean
  readonly timeType: TimeType
}

export interface DeletedTableInfo {
  readonly id: string
  readonly name: string
  /** In milliseconds since 1970, as is `expiresAt`. */
  readonly deletedAt: number
  /** It is purged then, or earlier if space runs short. */
  readonly expiresAt: number
}

/** Sorted, in groups that each fit one transaction. */
function splitGroups(splits: readonly BytesLike[]): Buffer[][] {
  const groups: Buffer[][] = []
  let bytes = Number.POSITIVE_INFINITY
  for (const split of splits.map(copyBytes).sort(Buffer.compare)) {
    if (groups.at(-1)?.at(-1)?.equals(split)) continue
    if (bytes > contracts.SPLIT_BYTES_PER_OPERATION) {
      groups.push([])
      bytes = 0
    }
    groups.at(-1)!.push(split)
    bytes += split.length + 4
  }
  return groups
}

export class Tables {
  readonly #connection: Connection

  /** @internal */
  constructor(connection: Connection) {
    this.#connection = connection
  }

  /** Sorted by name. The system tables are among them. */
  async list(options?: CallOptions): Promise<TableInfo[]> {
    return (await this.#connection.askDirectory(listTables, {}, options)).toSorted((a, b) => (a.name < b.name ? -1 : 1))
  }

  describe(table: string, options?: CallOptions): Promise<TableInfo> {
    return this.#connection.askDirectory(describeTable, { name: table }, options)
  }

  async exists(table: string, options?: CallOptions): Promise<boolean> {
    try {
      await this.describe(table, options)
      return true
    } catch (error) {
      if (hasCode(error, 'TABLE_NOT_FOUND')) return false
      throw error
    }
  }

  async create(table: string, options: CreateTableOptions = {}): Promise<void> {
    const { signal } = options
    const own = { ...options, signal, splits: options.splits?.map(copyBytes) }
    if (!options.ifNotExists) return this.#create(table, own)
    await this.#connection.persist(
      async () => {
        // Asking first lets an application start as a user who may not create tables.
        if (await this.exists(table, { signal })) return
        await this.#create(table, own).catch((cause: unknown) => {
          // The name is taken before the table can be used, and its creation may yet be undone.
          throw hasCode(cause, 'TABLE_EXISTS')
            ? new MoraineError('BUSY', `Table ${table} is being created or deleted`)
            : cause
        })
      },
      { signal },
    )
  }

  /** The name is free at once. `undelete` brings the table back, for as long as `table.delete.retention` says. */
  async delete(table: string, options?: DeleteTableOptions): Promise<void> {
    await perform(this.#connection, operations.delete(table, { purge: options?.purge }), options)
  }

  /** Brings back the table of this name that was deleted last, with all its writes, settings and grants. */
  undelete(table: string, { id, newName, signal }: UndeleteOptions = {}): Promise<void> {
    return runOperation(this.#connection, undeleteTable, { table, id, newName }, { signal })
  }

  /** The deleted tables that are still kept, and that the user may read or purge. Oldest first. */
  async listDeleted(options?: CallOptions): Promise<DeletedTableInfo[]> {
    const { deleted } = await this.#connection.askDirectory(listHistory, {}, options)
    return deleted.map(({ id, table, at, expiresAt }) => ({ id, name: table, deletedAt: at, expiresAt: expiresAt! }))
  }

  /** Removes the deleted tables of this name for good. Their snapshots stay, and so does a table that has the name now. */
  async purge(table: string, { id: only, signal }: PurgeOptions = {}): Promise<void> {
    const kept = only === undefined ? (await this.listDeleted({ signal })).filter(({ name }) => name === table) : []
    // With none to name, the master says why.
    for (const { id } of kept.length > 0 ? kept : [{ id: only }])
      await runOperation(this.#connection, purgeTable, { table, id }, { signal })
  }

  /** Within its namespace. Writers and scans that are under way carry on. */
  async rename(table: string, newName: string, options?: CallOptions): Promise<void> {
    await perform(this.#connection, operations.rename(table, newName), options)
  }

  /** With `wait`, the default, it resolves once every tablet is hosted. */
  online(table: string, options?: OperationOptions): Promise<void> {
    return this.#changeState(table, 'online', options)
  }

  /** With `wait`, the default, it resolves once every tablet is flushed and unloaded. */
  offline(table: string, options?: OperationOptions): Promise<void> {
    return this.#changeState(table, 'offline', options)
  }

  /** Makes a table with the same cells, splits and properties. The two share files until they are compacted. */
  async clone(table: string, newName: string, options: CloneOptions = {}): Promise<void> {
    const { flush, properties, exclude, signal } = options
    await perform(this.#connection, operations.clone(table, newName, { flush, properties, exclude }), { signal })
  }

  /** Joins the tablets that hold any of the rows into one. */
  async merge(table: string, options: RowSpanOptions & OperationOptions = {}): Promise<void> {
    await perform(this.#connection, operations.merge(table, options), options)
  }

  /** Joins runs of tablets whose files add up to at most `goalBytes`, one merge after another, and gives the runs. */
  async mergeBySize(table: string, goalBytes: number, options: MergeBySizeOptions = {}): Promise<MergeRun[]> {
    const { force = false, signal } = options
    const span = toRowSpan(options)
    // Throws if it is reversed.
    spanRange(span)
    const tablets = (await this.#records(table, signal)).filter(({ extent }) => intersectSpans(extent, span))
    const runs = mergeRuns(tablets, goalBytes, force)
    for (const { after, through } of runs) await this.merge(table, { after, through, signal })
    return runs
  }

  /** Deletes the rows without reading them. Without `after` and `through`, that is every row. */
  async deleteRows(table: string, options: RowSpanOptions & OperationOptions): Promise<void> {
    await perform(this.#connection, operations.deleteRows(table, options), options)
  }

  /** Ends the requested compactions that are running or waiting. They fail with ABORTED. */
  cancelCompactions(table: string, options?: CallOptions): Promise<void> {
    return runOperation(this.#connection, contracts.cancelCompactions, { table }, options)
  }

  /** The families of each group, sorted. */
  async localityGroups(table: string, options?: CallOptions): Promise<Record<string, Buffer[]>> {
    const groups = new Configuration(await this.#settings(table, options?.signal)).groups()
    return Object.fromEntries(groups.map(({ name, families }) => [name, families.toSorted(Buffer.compare)]))
  }

  /** Replaces all the groups. Files take the new layout as they are flushed or compacted. */
  async setLocalityGroups(
    table: string,
    groups: Readonly<Record<string, readonly BytesLike[]>>,
    options?: CallOptions,
  ): Promise<void> {
    const listed = Object.entries(groups).map(([name, families]) => ({
      name,
      families: families.map(copyBytes),
    }))
    await runOperation(this.#connection, contracts.setLocalityGroups, { target: { table }, groups: listed }, options)
  }

  /** The bytes in files, for each set of these tables that share some. */
  diskUsage(tables: readonly string[], options: DiskUsageOptions = {}): Promise<DiskUsage[]> {
    return diskUsage(this.#connection, tables, options)
  }

  /** Moves the RFiles of a directory into the table. */
  importDirectory(table: string, directory: string, options?: ImportDirectoryOptions): Promise<void> {
    return importDirectory(this.#connection, table, directory, options)
  }

  /** Describes an offline table in Accumulo's export layout. */
  export(table: string, directory: string, options?: ExportOptions): Promise<void> {
    return exportTable(this.#connection, table, directory, options)
  }

  /** Creates a table from an export, and moves its files. */
  import(table: string, directory: string, options?: OperationOptions): Promise<void> {
    return importTable(this.#connection, table, directory, options)
  }

  /** Moves what the tablets hold in memory to files. */
  async flush(table: string, options: RowSpanOptions & OperationOptions = {}): Promise<void> {
    await perform(this.#connection, operations.flush(table, options), options)
  }

  /** Rewrites each tablet's files as one, without deleted cells. */
  async compact(table: string, options: CompactOptions = {}): Promise<void> {
    await perform(this.#connection, operations.compact(table, options), options)
  }

  /** Each split point becomes the last row of a tablet. */
  async addSplits(table: string, splits: readonly BytesLike[], options?: CallOptions): Promise<void> {
    const groups = splitGroups(splits)
    let splitsToCome = sumOf(groups, ({ length }) => length)
    for (const group of groups) {
      splitsToCome -= group.length
      await perform(this.#connection, operationOf(contracts.addSplits, { table, splits: group, splitsToCome }), options)
    }
  }

  async splits(table: string, options?: CallOptions): Promise<Buffer[]> {
    return (await this.tablets(table, options)).flatMap(({ through }) => through ?? [])
  }

  /** In order, covering every row once. */
  tablets(table: string, options?: CallOptions): Promise<TabletInfo[]> {
    return this.#connection.persist((signal) => locateTablets(this.#connection.router, table, signal), options)
  }

  async #create(table: string, options: CreateTableOptions): Promise<void> {
    const { copySettingsFrom, copySplitsFrom, signal } = options
    const copied = copySettingsFrom === undefined ? undefined : await this.#settings(copySettingsFrom, signal)
    const copiedSplits = copySplitsFrom === undefined ? [] : await this.splits(copySplitsFrom, { signal })
    const [splits = [], ...moreSplits] = splitGroups([...(options.splits ?? []), ...copiedSplits])
    const later = moreSplits.flat()
    await perform(this.#connection, creationOf(table, { ...options, splits }, copied, later.length), { signal })
    await this.addSplits(table, later, { signal })
  }

  #records(table: string, signal: AbortSignal | undefined): Promise<TabletRecord[]> {
    return this.#connection.persist((attempt) => readTablets(this.#connection.router, table, attempt), { signal })
  }

  #settings(table: string, signal: AbortSignal | undefined): Promise<Properties> {
    return new Settings(this.#connection).get({ table, signal })
  }

  async #changeState(
    table: string,
    state: 'online' | 'offline',
    { wait = true, signal }: OperationOptions = {},
  ): Promise<void> {
    const connection = this.#connection
    await perform(connection, operations[state](table), { signal })
    if (wait) await awaitSettled(connection, table, signal)
  }
}

const table = is.text

checkMethods('tables', Tables.prototype, {
  list: promised({ options: callOptions }),
  describe: promised({ table, options: callOptions }),
  exists: promised({ table, options: callOptions }),
  create: promised({
    table,
    options: is.options<CreateTableOptions>(
      { ...CREATION, ifNotExists: is.flag, copySplitsFrom: table, copySettingsFrom: table, ...CALL },
      CREATION_RULES,
    ),
  }),
  delete: promised({ table, options: is.options<DeleteTableOptions>({ purge: is.flag, ...OPERATION }) }),
  undelete: promised({ table, options: is.options<UndeleteOptions>({ id: is.text, newName: is.text, ...CALL }) }),
  listDeleted: promised({ options: callOptions }),
  purge: promised({ table, options: is.options<PurgeOptions>({ id: is.text, ...CALL }) }),
  rename: promised({ table, newName: is.text, options: callOptions }),
  online: promised({ table, options: operationOptions }),
  offline: promised({ table, options: operationOptions }),
  clone: promised({ table, newName: is.text, options: is.options<CloneOptions>({ ...CLONING, ...CALL }) }),
  merge: promised({ table, options: is.optional(rowSpan) }),
  mergeBySize: promised({ table, goalBytes: is.positive, options: mergeBySizeOptions }),
  deleteRows: promised({ table, options: rowSpan }),
  cancelCompactions: promised({ table, options: callOptions }),
  localityGroups: promised({ table, options: callOptions }),
  setLocalityGroups: promised({ table, groups: is.recordOf(is.listOf(is.bytes)), options: callOptions }),
  diskUsage: promised({
    tables: is.listOf(table),
    options: is.options<DiskUsageOptions>({ history: is.flag, ...CALL }),
  }),
  importDirectory: promised({
    table,
    directory: is.text,
    options: is.options<ImportDirectoryOptions>({ failures: is.text, setTime: is.flag, ...OPERATION }),
  }),
  export: promised({
    table,
    directory: is.text,
    options: is.options<ExportOptions>({ copyFiles: is.flag, ...OPERATION }),
  }),
  import: promised({ table, directory: is.text, options: operationOptions }),
  flush: promised({ table, options: flushOptions }),
  compact: promised({ table, options: compactOptions }),
  addSplits: promised({ table, splits, options: callOptions }),
  splits: promised({ table, options: callOptions }),
  tablets: promised({ table, options: callOptions }),
})
