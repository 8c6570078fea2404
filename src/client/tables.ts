import type { Properties } from '../base/codec.js'
import { hasCode, invalidArgument } from '../base/errors.js'
import { Configuration } from '../config/configuration.js'
import { DEFAULT_ITERATORS, ITERATOR_SCOPES, iteratorProperties } from '../config/iterator-properties.js'
import { type BytesLike, toBytes } from '../data/bytes.js'
import { intersectSpans, type RowSpan, spanRange } from '../data/row-span.js'
import type { IteratorSetting } from '../iterators/iterator.js'
import { checkIterator } from '../iterators/registry.js'
import type { TabletRecord, TimeType } from '../metadata/tablet-record.js'
import { describeTable, listTables, type TableInfo } from '../protocol/directory-calls.js'
import * as operations from '../protocol/operations.js'
import { checkRead } from '../protocol/user-calls.js'
import * as bulk from './bulk.js'
import type { CallOptions, Connection } from './connection.js'
import { listOption } from './options.js'
import { type OperationOptions, runOperation } from './run-operation.js'
import { Settings } from './settings.js'
import { type DiskUsage, diskUsageOf, type MergeRun, mergeRuns } from './table-sizes.js'
import { locateTablets, type TabletInfo } from './tablet-list.js'
import { awaitSettled, readTablets } from './tablet-records.js'

export interface CreateTableOptions extends CallOptions {
  /** Default `millis`. With `logical`, each tablet counts its mutations. */
  readonly timeType?: TimeType | undefined
  readonly splits?: readonly BytesLike[] | undefined
  readonly properties?: Properties | undefined
  /** Attached at scan, minor and major scope. A combiner needs a priority below 20, where versioning sits. */
  readonly iterators?: readonly IteratorSetting[] | undefined
  /** False keeps every version of a cell. Default true: only the newest. */
  readonly defaultIterators?: boolean | undefined
  /** A table whose split points are added to `splits`. */
  readonly copySplitsFrom?: string | undefined
  /** A table whose properties in effect are copied. Its iterators then take the place of the default ones. */
  readonly copySettingsFrom?: string | undefined
}

export interface CloneOptions extends CallOptions {
  /** Default true. False leaves out the cells that are still in memory. */
  readonly flush?: boolean | undefined
  /** Set on the clone, over the copied ones. */
  readonly properties?: Properties | undefined
  /** The names of properties not to copy. */
  readonly exclude?: readonly string[] | undefined
}

export interface MergeBySizeOptions extends RowSpanOptions, CallOptions {
  /** Goes on merging until the size is passed, so that no small tablet is left beside a large one. */
  readonly force?: boolean | undefined
}

/** The rows after `after`, up to and including `through`. A missing end is open. */
export interface RowSpanOptions {
  readonly after?: BytesLike | undefined
  readonly through?: BytesLike | undefined
}

export interface CompactOptions extends RowSpanOptions, OperationOptions {
  /** Default true: flush first. */
  readonly flush?: boolean | undefined
  /** Run for this compaction only. */
  readonly iterators?: readonly IteratorSetting[] | undefined
}

export function toRowSpan({ after, through }: RowSpanOptions): RowSpan {
  return {
    after: after === undefined ? undefined : toBytes(after),
    through: through === undefined ? undefined : toBytes(through),
  }
}

/** Sorted, in groups that each fit one transaction. */
function splitGroups(splits: readonly BytesLike[]): Buffer[][] {
  const groups: Buffer[][] = []
  let bytes = Number.POSITIVE_INFINITY
  for (const split of listOption('splits', splits).map(toBytes).sort(Buffer.compare)) {
    if (bytes > operations.SPLIT_BYTES_PER_OPERATION) {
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
    const { timeType = 'millis', iterators = [], copySettingsFrom, copySplitsFrom, signal } = options
    const { defaultIterators = copySettingsFrom === undefined } = options
    for (const iterator of listOption('iterators', iterators)) checkIterator(iterator)
    const attached = iterators.map((iterator) => iteratorProperties(iterator, ITERATOR_SCOPES))
    const copied = copySettingsFrom === undefined ? {} : await this.#settings(copySettingsFrom, signal)
    const properties = Object.assign(
      {},
      defaultIterators ? DEFAULT_ITERATORS : {},
      copied,
      ...attached,
      options.properties,
    )
    const copiedSplits = copySplitsFrom === undefined ? [] : await this.splits(copySplitsFrom, { signal })
    const [splits = [], ...moreSplits] = splitGroups([...listOption('splits', options.splits ?? []), ...copiedSplits])
    await runOperation(this.#connection, operations.createTable, { table, timeType, properties, splits }, { signal })
    await this.addSplits(table, moreSplits.flat(), { signal })
  }

  delete(table: string, options?: OperationOptions): Promise<void> {
    return runOperation(this.#connection, operations.deleteTable, { table }, options)
  }

  /** Within its namespace. Writers and scans that are under way carry on. */
  rename(table: string, newName: string, options?: CallOptions): Promise<void> {
    return runOperation(this.#connection, operations.renameTable, { table, newName }, options)
  }

  /** With `wait`, the default, it resolves once every tablet is hosted. */
  online(table: string, options?: OperationOptions): Promise<void> {
    return this.#setOnline(table, true, options)
  }

  /** With `wait`, the default, it resolves once every tablet is flushed and unloaded. */
  offline(table: string, options?: OperationOptions): Promise<void> {
    return this.#setOnline(table, false, options)
  }

  /** Makes a table with the same cells, splits and properties. The two share files until they are compacted. */
  clone(table: string, newName: string, options: CloneOptions = {}): Promise<void> {
    const { flush = true, properties: set = {}, exclude = [], signal } = options
    return runOperation(this.#connection, operations.cloneTable, { table, newName, flush, set, exclude }, { signal })
  }

  /** Joins the tablets that hold any of the rows into one. */
  async merge(table: string, options: RowSpanOptions & OperationOptions = {}): Promise<void> {
    await runOperation(this.#connection, operations.mergeTablets, { table, span: toRowSpan(options) }, options)
  }

  /** Joins runs of tablets whose files add up to at most `goalBytes`, one merge after another, and gives the runs. */
  async mergeBySize(table: string, goalBytes: number, options: MergeBySizeOptions = {}): Promise<MergeRun[]> {
    const { force = false, signal } = options
    if (!(goalBytes > 0)) throw invalidArgument(`The size must be a number above zero, not ${String(goalBytes)}`)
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
    await runOperation(this.#connection, operations.deleteRows, { table, span: toRowSpan(options) }, options)
  }

  /** Ends the requested compactions that are running or waiting. They fail with ABORTED. */
  cancelCompactions(table: string, options?: CallOptions): Promise<void> {
    return runOperation(this.#connection, operations.cancelCompactions, { table }, options)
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
      families: listOption(`The group ${name}`, families).map(toBytes),
    }))
    await runOperation(this.#connection, operations.setLocalityGroups, { target: { table }, groups: listed }, options)
  }

  /** The bytes in files, for each set of these tables that share some. */
  async diskUsage(tables: readonly string[], options?: CallOptions): Promise<DiskUsage[]> {
    const tablets = new Map<string, TabletRecord[]>()
    for (const table of listOption('tables', tables)) {
      await this.#connection.askDirectory(checkRead, { table }, options)
      tablets.set(table, await this.#records(table, options?.signal))
    }
    return diskUsageOf(tablets)
  }

  /** Moves the RFiles of a directory into the table. */
  importDirectory(table: string, directory: string, options?: bulk.ImportDirectoryOptions): Promise<void> {
    return bulk.importDirectory(this.#connection, table, directory, options)
  }

  /** Describes an offline table in Accumulo's export layout. */
  export(table: string, directory: string, options?: bulk.ExportOptions): Promise<void> {
    return bulk.exportTable(this.#connection, table, directory, options)
  }

  /** Creates a table from an export, and moves its files. */
  import(table: string, directory: string, options?: OperationOptions): Promise<void> {
    return bulk.importTable(this.#connection, table, directory, options)
  }

  /** Moves what the tablets hold in memory to files. */
  async flush(table: string, options: RowSpanOptions & OperationOptions = {}): Promise<void> {
    await runOperation(this.#connection, operations.flushTable, { table, span: toRowSpan(options) }, options)
  }

  /** Rewrites each tablet's files as one, without deleted cells. */
  async compact(table: string, options: CompactOptions = {}): Promise<void> {
    const { flush = true, iterators = [] } = options
    await runOperation(
      this.#connection,
      operations.compactTable,
      { table, span: toRowSpan(options), flush, iterators },
      options,
    )
  }

  /** Each split point becomes the last row of a tablet. */
  async addSplits(table: string, splits: readonly BytesLike[], options?: CallOptions): Promise<void> {
    for (const group of splitGroups(splits))
      await runOperation(this.#connection, operations.addSplits, { table, splits: group }, options)
  }

  async splits(table: string, options?: CallOptions): Promise<Buffer[]> {
    return (await this.tablets(table, options)).flatMap(({ through }) => through ?? [])
  }

  /** In order, covering every row once. */
  tablets(table: string, options?: CallOptions): Promise<TabletInfo[]> {
    return this.#connection.persist((signal) => locateTablets(this.#connection.router, table, signal), options)
  }

  #records(table: string, signal: AbortSignal | undefined): Promise<TabletRecord[]> {
    return this.#connection.persist((attempt) => readTablets(this.#connection.router, table, attempt), { signal })
  }

  #settings(table: string, signal: AbortSignal | undefined): Promise<Properties> {
    return new Settings(this.#connection).get({ table, signal })
  }

  async #setOnline(table: string, online: boolean, { wait = true, signal }: OperationOptions = {}): Promise<void> {
    const connection = this.#connection
    await runOperation(connection, operations.setTableOnline, { table, online }, { signal })
    if (wait) await awaitSettled(connection, table, signal)
  }
}
