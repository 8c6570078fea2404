import type { Properties } from '../base/codec.js'
import { requireKnownOptions } from '../base/known-options.js'
import { DEFAULT_ITERATORS, ITERATOR_SCOPES, iteratorProperties } from '../config/iterator-properties.js'
import { type BytesLike, toBytes } from '../data/bytes.js'
import type { RowSpan } from '../data/row-span.js'
import { checkIterator } from '../iterators/registry.js'
import * as contracts from '../protocol/operations.js'
import { type Operation, operationOf } from './operation-machine.js'
import { listOption } from './options.js'
import {
  type CloneOptions,
  type CompactOptions,
  type CreateTableOptions,
  type RowSpanOptions,
  toRowSpan,
} from './table-options.js'

type Plain<Options> = Omit<Options, 'signal' | 'wait' | 'copySplitsFrom' | 'copySettingsFrom'>

const SPAN_OPTIONS: readonly string[] = ['after', 'through', 'wait', 'signal']

/** `copied` are another table's settings, whose iterators take the place of the default ones. */
export function creationOf(table: string, options: Plain<CreateTableOptions>, copied?: Properties): Operation {
  const { timeType = 'millis', splits = [], iterators = [], defaultIterators = copied === undefined } = options
  for (const iterator of listOption('iterators', iterators)) checkIterator(iterator)
  const attached = iterators.map((iterator) => iteratorProperties(iterator, ITERATOR_SCOPES))
  const properties = Object.assign({}, defaultIterators && DEFAULT_ITERATORS, copied, ...attached, options.properties)
  return operationOf(contracts.createTable, { table, timeType, properties, splits: splits.map(toBytes) })
}

function exactSpan(call: string, rows: RowSpanOptions): RowSpan {
  requireKnownOptions(call, rows, SPAN_OPTIONS)
  return toRowSpan(rows)
}

/** Input for the operation machine. Each does what its namesake in `db.tables` does, in one transaction. */
export const operations = {
  create: (table: string, options: Plain<CreateTableOptions> = {}): Operation => creationOf(table, options),
  delete: (table: string): Operation => operationOf(contracts.deleteTable, { table }),
  rename: (table: string, newName: string): Operation => operationOf(contracts.renameTable, { table, newName }),
  online: (table: string): Operation => operationOf(contracts.setTableOnline, { table, online: true }),
  offline: (table: string): Operation => operationOf(contracts.setTableOnline, { table, online: false }),
  clone(table: string, newName: string, options: Plain<CloneOptions> = {}): Operation {
    const { flush = true, properties: set = {}, exclude = [] } = options
    return operationOf(contracts.cloneTable, { table, newName, flush, set, exclude })
  },
  addSplits: (table: string, splits: readonly BytesLike[]): Operation =>
    operationOf(contracts.addSplits, { table, splits: splits.map(toBytes) }),
  merge: (table: string, rows: RowSpanOptions = {}): Operation =>
    operationOf(contracts.mergeTablets, { table, span: exactSpan('merge', rows) }),
  deleteRows: (table: string, rows: RowSpanOptions): Operation =>
    operationOf(contracts.deleteRows, { table, span: exactSpan('deleteRows', rows) }),
  flush: (table: string, rows: RowSpanOptions = {}): Operation =>
    operationOf(contracts.flushTable, { table, span: toRowSpan(rows) }),
  compact(table: string, options: Plain<CompactOptions> = {}): Operation {
    requireKnownOptions('compact', options, [...SPAN_OPTIONS, 'flush', 'iterators'])
    const { flush = true, iterators = [] } = options
    return operationOf(contracts.compactTable, { table, span: toRowSpan(options), flush, iterators })
  },
}
