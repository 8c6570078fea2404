import type { Properties } from '../base/codec.js'
import { hasCode } from '../base/errors.js'
import { DEFAULT_ITERATORS, ITERATOR_SCOPES, iteratorProperties } from '../config/iterator-properties.js'
import { type BytesLike, toBytes } from '../data/bytes.js'
import type { RowSpan } from '../data/row-span.js'
import type { IteratorSetting } from '../iterators/iterator.js'
import { checkIterator } from '../iterators/registry.js'
import type { TimeType } from '../metadata/tablet-record.js'
import { describeTable, listTables, type TableInfo } from '../protocol/directory-calls.js'
import * as operations from '../protocol/operations.js'
import type { CallOptions, Connection } from './connection.js'
import { listOption } from './options.js'
import { type OperationOptions, runOperation } from './run-operation.js'
import { locateTablets, type TabletInfo } from './tablet-list.js'

export interface CreateTableOptions extends CallOptions {
  /** Default `millis`. With `logical`, each tablet counts its mutations. */
  readonly timeType?: TimeType | undefined
  readonly splits?: readonly BytesLike[] | undefined
  readonly properties?: Properties | undefined
  /** Attached at scan, minor and major scope. A combiner needs a priority below 20, where versioning sits. */
  readonly iterators?: readonly IteratorSetting[] | undefined
  /** False keeps every version of a cell. Default true: only the newest. */
  readonly defaultIterators?: boolean | undefined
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
    const { timeType = 'millis', iterators = [], defaultIterators = true, signal } = options
    for (const iterator of listOption('iterators', iterators)) checkIterator(iterator)
    const attached = iterators.map((iterator) => iteratorProperties(iterator, ITERATOR_SCOPES))
    const properties = Object.assign({}, defaultIterators ? DEFAULT_ITERATORS : {}, ...attached, options.properties)
    const [splits = [], ...moreSplits] = splitGroups(options.splits ?? [])
    await runOperation(this.#connection, operations.createTable, { table, timeType, properties, splits }, { signal })
    await this.addSplits(table, moreSplits.flat(), { signal })
  }

  delete(table: string, options?: OperationOptions): Promise<void> {
    return runOperation(this.#connection, operations.deleteTable, { table }, options)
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
}
