import { invalidArgument } from '../base/errors.js'
import { type BytesLike, toBytes } from '../data/bytes.js'
import { Range } from '../data/range.js'
import type { ColumnSelector, IteratorSetting } from '../iterators/iterator.js'
import { ROW_BUFFER_BYTES_DEFAULT } from '../protocol/data-calls.js'
import type { ScanPlan } from '../routing/scan-cursor.js'
import type { CallOptions } from './connection.js'
import { countOption, listOption, positiveOption } from './options.js'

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
  /** Reads the files of a table that is offline. */
  readonly offline?: boolean | undefined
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
  /** How many tablets are read at once. Default 8, and at most 256. */
  readonly concurrency?: number | undefined
}

export interface ReadPlan extends Omit<ScanPlan, 'tableId'> {
  readonly limit: number
  readonly concurrency: number
  readonly timeoutMs: number
}

/** The options that say what is read. The others say how. */
export type Selection = 'range' | 'columns' | 'authorizations' | 'iterators' | 'offline'

// Records, so that the compiler finds an option that is missing or left over.
export const SELECTION_OPTIONS: readonly string[] = Object.keys({
  range: true,
  columns: true,
  authorizations: true,
  iterators: true,
  offline: true,
} satisfies Record<Selection, true>)
export const MANNER_OPTIONS: readonly string[] = Object.keys({
  limit: true,
  rowBufferBytes: true,
  isolated: true,
  tolerant: true,
  concurrency: true,
  timeoutMs: true,
  signal: true,
} satisfies Record<Exclude<keyof BatchScanOptions, Selection>, true>)
export const SCAN_OPTIONS: readonly string[] = [...SELECTION_OPTIONS, ...MANNER_OPTIONS]

const CONCURRENCY_MAX = 256

function toSelector(column: Column): ColumnSelector {
  if (typeof column === 'string' || column instanceof Uint8Array) return { family: toBytes(column) }
  return {
    family: toBytes(column?.family),
    qualifier: column.qualifier === undefined ? undefined : toBytes(column.qualifier),
  }
}

export function toSelection(options: ScanOptions): Pick<ScanPlan, 'columns' | 'authorizations'> {
  return {
    columns: listOption('columns', options.columns)?.map(toSelector) ?? [],
    authorizations: listOption('authorizations', options.authorizations)?.map(toBytes),
  }
}

/** Sorted, and not overlapping. */
export function toRanges(range: ScanOptions['range']): Range[] {
  const ranges: readonly unknown[] = Array.isArray(range) ? range : [range ?? Range.all()]
  if (!ranges.every((each) => each instanceof Range))
    throw invalidArgument('range must be a Range, or an array of them')
  return Range.merge(ranges)
}

export function toReadPlan(options: BatchScanOptions, timeoutMs: number): ReadPlan {
  return {
    ...toSelection(options),
    ranges: toRanges(options.range),
    iterators: listOption('iterators', options.iterators) ?? [],
    rowBufferBytes: positiveOption('rowBufferBytes', options.rowBufferBytes, ROW_BUFFER_BYTES_DEFAULT),
    isolated: options.isolated,
    tolerant: options.tolerant,
    offline: options.offline,
    limit: countOption('limit', options.limit, Number.POSITIVE_INFINITY),
    concurrency: Math.min(positiveOption('concurrency', options.concurrency, 1), CONCURRENCY_MAX),
    timeoutMs: positiveOption('timeoutMs', options.timeoutMs, timeoutMs),
  }
}
