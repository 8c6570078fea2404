// The arguments of the reads and writes that `Database` and `NarrowedDatabase` both offer.

import { immediate, overloaded, promised } from '../base/call-checks.js'
import * as is from '../base/value-checks.js'
import { label, mutation } from '../data/mutation.js'
import { CHANGES, CHANGES_RULES, type ChangeOptions } from './changes/change-options.js'
import type { ConditionalWriterOptions } from './conditional-writer.js'
import type { CallOptions } from './connection.js'
import type { DeleteRowOptions, IncrementOptions } from './direct-writes.js'
import type { GetCellOptions, GetOptions } from './get.js'
import { type InputSplitOptions, inputSplit } from './input-splits.js'
import { authorizations, CALL } from './option-checks.js'
import { PAGE, type PageOptions } from './page.js'
import { BATCH_SCAN, type BatchScanOptions, MANNER, SCAN_RULES, type ScanOptions, SELECTION } from './scan-options.js'
import { viewSchema } from './view-layout.js'
import { WRITER, WRITER_RULES, type WriterOptions } from './writer-options.js'

const table = is.text
const { snapshot } = SELECTION
const scanOptions = is.options<BatchScanOptions>(BATCH_SCAN, SCAN_RULES)
const { rowLimit: _rowLimit, reverse: _reverse, ...MAX_ROW } = BATCH_SCAN
const writerOptions = is.options<WriterOptions>(WRITER, WRITER_RULES)

export const DATA_CALLS = {
  withAuthorizations: immediate({ authorizations }),
  write: promised({ table, mutations: is.oneOrMany(mutation), options: is.options<CallOptions>(CALL, WRITER_RULES) }),
  increment: promised({
    table,
    row: is.bytes,
    family: is.bytes,
    qualifier: is.bytes,
    amount: is.optional(
      is.such('a whole number or a bigint', (value) => typeof value === 'bigint' || Number.isSafeInteger(value)),
    ),
    options: is.options<IncrementOptions>({ visibility: label, authorizations, ...CALL }),
  }),
  deleteRow: promised({ table, row: is.bytes, options: is.options<DeleteRowOptions>({ authorizations, ...CALL }) }),
  view: immediate({ table, schema: viewSchema }),
  writer: immediate({ table, options: writerOptions }),
  multiWriter: immediate({ options: writerOptions }),
  conditionalWriter: immediate({
    table,
    options: is.options<ConditionalWriterOptions>({ authorizations, timeoutMs: is.positive }, WRITER_RULES),
  }),
  deleteCells: promised({
    table,
    options: is.all(
      is.shape<BatchScanOptions>(BATCH_SCAN, SCAN_RULES),
      is.rule<ScanOptions>(
        'has an empty list of columns. To delete every column, leave it out',
        ({ columns }) => columns?.length !== 0,
      ),
      is.rule<ScanOptions>(
        'names a snapshot, whose cells cannot be deleted',
        (options) => options.snapshot === undefined,
      ),
    ),
  }),
  get: overloaded(
    (given) => is.isBytesLike(given[2]) || given[3] !== undefined || (given.length > 3 && given[2] === undefined),
    promised({
      table,
      row: is.bytes,
      family: is.bytes,
      qualifier: is.all(
        is.rule('is missing. For a whole family, pass { columns }', (value) => value !== undefined),
        is.bytes,
      ),
      options: is.options<GetCellOptions>({ visibility: label, authorizations, snapshot, ...CALL }),
    }),
    promised({
      table,
      row: is.bytes,
      options: is.options<GetOptions>({ columns: SELECTION.columns, authorizations, snapshot, ...CALL }, SCAN_RULES),
    }),
  ),
  scan: immediate({ table, options: scanOptions }),
  changes: immediate({ table, options: is.options<ChangeOptions>(CHANGES, CHANGES_RULES) }),
  batchScan: immediate({ table, options: scanOptions }),
  page: promised({ table, options: is.options<PageOptions>(PAGE, SCAN_RULES) }),
  count: promised({ table, options: scanOptions }),
  maxRow: promised({ table, options: is.options(MAX_ROW, SCAN_RULES) }),
  inputSplits: promised({ table, options: is.options<InputSplitOptions>({ ...SELECTION, ...CALL }, SCAN_RULES) }),
  scanSplit: immediate({ split: inputSplit, options: is.options(MANNER) }),
}
