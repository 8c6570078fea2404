import { checkMethods, immediate } from '../base/call-checks.js'
import type { Properties } from '../base/codec.js'
import { invalidArgument } from '../base/errors.js'
import * as is from '../base/value-checks.js'
import { DEFAULT_ITERATORS, ITERATOR_SCOPES, iteratorProperties } from '../config/iterator-properties.js'
import { type BytesLike, toBytes } from '../data/bytes.js'
import type { IteratorSetting } from '../iterators/iterator.js'
import { checkIterator } from '../iterators/registry.js'
import * as contracts from '../protocol/operations.js'
import { ageOff } from './iterator-builders/filters.js'
import { type Operation, operationOf } from './operation-machine.js'
import { copyIterator } from './scan-options.js'
import {
  CLONING,
  type CloneOptions,
  type CompactOptions,
  CREATION,
  CREATION_RULES,
  type CreateTableOptions,
  compactOptions,
  type DeleteTableOptions,
  flushOptions,
  type RowSpanOptions,
  rowSpan,
  splits,
  toRowSpan,
} from './table-options.js'

type Plain<Options> = Omit<Options, 'signal' | 'wait' | 'ifNotExists' | 'copySplitsFrom' | 'copySettingsFrom'>

function expiryOf({ ttlMs, timeType, iterators = [] }: Plain<CreateTableOptions>): IteratorSetting[] {
  if (ttlMs === undefined) return []
  if (timeType === 'logical')
    throw invalidArgument('ttlMs needs timestamps that are times, so timeType cannot be logical')
  const expiry = ageOff({ ttlMs })
  const rival = iterators.find(({ name, priority }) => name === expiry.name || priority === expiry.priority)
  if (rival)
    throw invalidArgument(
      `ttlMs attaches "${expiry.name}" at priority ${expiry.priority}. Give "${rival.name}" another name and priority`,
    )
  return [expiry]
}

/** `copied` are another table's settings, whose iterators take the place of the default ones. */
export function creationOf(
  table: string,
  options: Plain<CreateTableOptions>,
  copied?: Properties,
  splitsToCome?: number,
): Operation {
  const { timeType = 'millis', splits = [], defaultIterators = copied === undefined } = options
  const iterators = [...(options.iterators ?? []), ...expiryOf(options)]
  for (const iterator of iterators) checkIterator(iterator)
  const attached = iterators.map((iterator) => iteratorProperties(iterator, ITERATOR_SCOPES))
  const properties = Object.assign({}, defaultIterators && DEFAULT_ITERATORS, copied, ...attached, options.properties)
  return operationOf(contracts.createTable, { table, timeType, properties, splits: splits.map(toBytes), splitsToCome })
}

/** Input for the operation machine. Each does what its namesake in `db.tables` does, in one transaction. */
export const operations = {
  create: (table: string, options: Plain<CreateTableOptions> = {}): Operation => creationOf(table, options),
  delete: (table: string, { purge }: Plain<DeleteTableOptions> = {}): Operation =>
    operationOf(contracts.deleteTable, { table, purge }),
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
    operationOf(contracts.mergeTablets, { table, span: toRowSpan(rows) }),
  deleteRows: (table: string, rows: RowSpanOptions): Operation =>
    operationOf(contracts.deleteRows, { table, span: toRowSpan(rows) }),
  flush: (table: string, rows: RowSpanOptions = {}): Operation =>
    operationOf(contracts.flushTable, { table, span: toRowSpan(rows) }),
  compact(table: string, options: Plain<CompactOptions> = {}): Operation {
    const { flush = true, iterators = [] } = options
    return operationOf(contracts.compactTable, {
      table,
      span: toRowSpan(options),
      flush,
      iterators: iterators.map(copyIterator),
    })
  },
}

const table = is.text

checkMethods('operations', operations, {
  create: immediate({ table, options: is.options(CREATION, CREATION_RULES) }),
  delete: immediate({ table, options: is.options({ purge: is.flag }) }),
  rename: immediate({ table, newName: is.text }),
  online: immediate({ table }),
  offline: immediate({ table }),
  clone: immediate({ table, newName: is.text, options: is.options(CLONING) }),
  addSplits: immediate({ table, splits }),
  merge: immediate({ table, rows: is.optional(rowSpan) }),
  deleteRows: immediate({ table, rows: rowSpan }),
  flush: immediate({ table, rows: flushOptions }),
  compact: immediate({ table, options: compactOptions }),
})
