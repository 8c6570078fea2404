import * as is from '../base/value-checks.js'
import { type BytesLike, copyBytes } from '../data/bytes.js'
import { Range, range } from '../data/range.js'
import type { ColumnSelector, IteratorSetting } from '../iterators/iterator.js'
import { ROW_BUFFER_BYTES_DEFAULT } from '../protocol/data-calls.js'
import type { ScanPlan } from '../routing/scan-cursor.js'
import type { CallOptions } from './connection.js'
import { authorizations, CALL, column, iterators } from './option-checks.js'
import type { NamedTable } from './table-ids.js'

/** A whole family, or one qualifier of it. */
export type Column = BytesLike | { readonly family: BytesLike; readonly qualifier?: BytesLike | undefined }

export interface ScanOptions extends CallOptions {
  /** Default: the whole table. Several ranges may overlap; each cell still comes once, in order. */
  readonly range?: Range | readonly Range[] | undefined
  /** Default: all. */
  readonly columns?: readonly Column[] | undefined
  /** Default: all that the user has. Naming one that the user lacks is an error. */
  readonly authorizations?: readonly BytesLike[] | undefined
  /** They run on the servers, among the table's own by priority. */
  readonly iterators?: readonly IteratorSetting[] | undefined
  /** The scan ends after this many cells. */
  readonly limit?: number | undefined
  /** The scan ends after this many whole rows. */
  readonly rowLimit?: number | undefined
  /** The rows come in descending order. The cells of each keep their usual order. */
  readonly reverse?: boolean | undefined
  /** Reads the files of a table that is offline. */
  readonly offline?: boolean | undefined
  /** Reads this snapshot of the table. The table itself may have been deleted since. */
  readonly snapshot?: string | undefined
  /** Rows up to this size are read whole even through a fail-over. Default 32 MiB. */
  readonly rowBufferBytes?: number | undefined
  /** For a larger row whose server is lost: true (the default) fails with ISOLATION_LOST, and false reads on. */
  readonly isolated?: boolean | undefined
  /** True shows a cell that one of the table's filters or combiners fails on, instead of failing with ITERATOR_FAILED. */
  readonly tolerant?: boolean | undefined
  /** How long the scan may go without progress. Default: the database's. */
  readonly timeoutMs?: number | undefined
}

export interface BatchScanOptions extends ScanOptions {
  /** How many tablets are read at once. Default 8, and at most 256. With `reverse` or `rowLimit` it is one. */
  readonly concurrency?: number | undefined
}

export interface ReadPlan extends Omit<ScanPlan, 'tableId'> {
  readonly limit: number
  readonly concurrency: number
  readonly timeoutMs: number
  readonly snapshot?: string | undefined
  /** For a scan that must share its table with a writer, even if the name passes to another. */
  readonly named?: NamedTable | undefined
}

/** The options that say what is read. The others say how. */
export type Selection = 'range' | 'columns' | 'authorizations' | 'iterators' | 'offline' | 'snapshot'

export const SELECTION: is.Fields<Pick<ScanOptions, Selection>> = {
  range: is.oneOrMany(range),
  columns: is.listOf(column),
  authorizations,
  iterators,
  offline: is.flag,
  snapshot: is.text,
}
export const MANNER: is.Fields<Omit<BatchScanOptions, Selection>> = {
  limit: is.count,
  rowLimit: is.count,
  reverse: is.flag,
  rowBufferBytes: is.positive,
  isolated: is.flag,
  tolerant: is.flag,
  concurrency: is.positive,
  timeoutMs: is.positive,
  ...CALL,
}
export const BATCH_SCAN: is.Fields<BatchScanOptions> = { ...SELECTION, ...MANNER }

const AS_RANGE = 'Give a range, such as Range.exact(row), Range.prefix(start) or Range.rows(start, end).'
const AS_COLUMNS = 'Give columns, such as [{ family, qualifier }].'
export const SCAN_RULES: is.ShapeRules = {
  hints: {
    ...Object.fromEntries(
      ['row', 'rows', 'prefix', 'start', 'end', 'after', 'through'].map((name) => [name, AS_RANGE]),
    ),
    ...Object.fromEntries(['family', 'families', 'qualifier'].map((name) => [name, AS_COLUMNS])),
    visibility: 'Did you mean "authorizations"?',
    filter: 'Give iterators, such as [iterators.regex({ value })].',
  },
}

const CONCURRENCY_MAX = 256

function toSelector(column: Column): ColumnSelector {
  if (is.isBytesLike(column)) return { family: copyBytes(column) }
  return {
    family: copyBytes(column.family),
    qualifier: column.qualifier === undefined ? undefined : copyBytes(column.qualifier),
  }
}

export function copyIterator({ name, priority, className, options }: IteratorSetting): IteratorSetting {
  return { name, priority, className, options: { ...options } }
}

export function toSelection(options: ScanOptions): Pick<ScanPlan, 'columns' | 'authorizations'> {
  return { columns: options.columns?.map(toSelector) ?? [], authorizations: options.authorizations?.map(copyBytes) }
}

/** It shares nothing with the options, since a scan reads long after it was made. */
export function toReadPlan(
  options: BatchScanOptions,
  timeoutMs: number,
  concurrency: number = options.concurrency ?? 1,
  named?: NamedTable,
): ReadPlan {
  const rowLimit = Number.isSafeInteger(options.rowLimit) ? options.rowLimit : undefined
  const isOrdered = options.reverse || rowLimit !== undefined
  const { columns, authorizations } = toSelection(options)
  const range = options.range ?? Range.all()
  return {
    form: options.reverse ? 'reverse' : undefined,
    rowLimit,
    columns,
    authorizations,
    ranges: range instanceof Range && !range.isEmpty() ? [range] : Range.merge([range].flat()),
    iterators: options.iterators?.map(copyIterator) ?? [],
    rowBufferBytes: options.rowBufferBytes ?? ROW_BUFFER_BYTES_DEFAULT,
    isolated: options.isolated,
    tolerant: options.tolerant,
    // No server hosts a snapshot, so any reads its files.
    offline: options.snapshot === undefined ? options.offline : true,
    snapshot: options.snapshot,
    limit: options.limit ?? Number.POSITIVE_INFINITY,
    concurrency: isOrdered ? 1 : Math.min(concurrency, CONCURRENCY_MAX),
    timeoutMs: options.timeoutMs ?? timeoutMs,
    named,
  }
}
