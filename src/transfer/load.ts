import { counted } from '../base/counted.js'
import { hasCode, invalidArgument, MoraineError, messageOf, throwIfAborted } from '../base/errors.js'
import { safeJson } from '../base/terminal-text.js'
import type { Database } from '../client/database.js'
import { WriteError } from '../client/write-error.js'
import { Authorizations } from '../data/authorizations.js'
import { Visibility } from '../data/visibility.js'
import type { BulkOptions } from './bulk-writer.js'
import { CellLoader } from './cell-loader.js'
import { requireDistinct } from './columns.js'
import { RejectedRecord } from './constraint-guard.js'
import { type Destination, openTable } from './destination.js'
import { InputError } from './input-error.js'
import { CELL_FIELDS } from './jsonl-cell.js'
import { type Loader, type LoadTarget, Tally } from './loader.js'
import { type Input, type ReadOptions, readRecords } from './read-records.js'
import { RecordLoader, type RecordOptions } from './record-loader.js'

export interface LoadOptions extends ReadOptions, RecordOptions {
  readonly table: string
  /** With neither this nor `row`, the file must be a dump. */
  readonly numberRows?: boolean | undefined
  /** Sorts the cells into files and imports those. */
  readonly bulk?: BulkOptions | undefined
  readonly onProgress?: ((records: number) => void) | undefined
  /** Stops the reading. What was read is still written. */
  readonly signal?: AbortSignal | undefined
}

function isDump({ row, numberRows }: LoadOptions): boolean {
  return !row?.length && !numberRows
}

export function checkLoadOptions(options: LoadOptions): void {
  const { row, numberRows, label, labelColumn, skipEmpty, repeats, delimiter } = options
  if (row?.length && numberRows) throw invalidArgument('Use either --row or --number-rows')
  if (isDump(options) && (label !== undefined || labelColumn !== undefined || skipEmpty || repeats === 'keep')) {
    throw invalidArgument('--label, --label-column, --skip-empty and --repeats keep need --row or --number-rows')
  }
  if (delimiter !== undefined && !/^[^"\r\n]+$/.test(delimiter)) {
    throw invalidArgument('The delimiter cannot be empty, a quote or a line break')
  }
  const { header, columns, comment } = options
  if (header && columns) throw invalidArgument('--columns is for a file without a header. Skip one with --skip-lines 1')
  if (columns?.some((name) => name.trim() === '')) throw invalidArgument('--columns needs a name for every column')
  if (columns) requireDistinct(columns)
  if (comment !== undefined && !/^[^"\r\n]+$/.test(comment)) {
    throw invalidArgument('What starts a comment cannot be empty, a quote or a line break')
  }
  if (label !== undefined) Visibility.parse(label)
}

/** Stops at the first fault, with the records before it written. The error says where, why and how many. */
export async function load(db: Database, input: Input, options: LoadOptions): Promise<Tally> {
  checkLoadOptions(options)
  const tally = new Tally(new Authorizations(await db.users.authorizations(db.user)))
  let destination: Destination | undefined
  const open = async (): Promise<Destination> => {
    destination ??= await openTable(db, options.table, options.notify, options.bulk)
    return destination
  }
  const loader = loaderFor({ open, tally }, options)
  const faults: unknown[] = []
  const keep = (fault: unknown): void => void faults.push(fault)
  // The dump of an empty table has no records, and still stands for a table.
  await feed(loader, input, options, tally).then(open).catch(keep)
  await loader.finish().catch(keep)
  // A bulk load writes nothing before this, so its failure here is the whole story.
  await (options.bulk ? destination?.close() : destination?.close().catch(keep))
  if (faults.length > 0) throw explain(faults, input.name, tally.records)
  return tally
}

export function loaderFor(target: LoadTarget, options: LoadOptions): Loader {
  return isDump(options) ? new CellLoader(target, options.repeats, options.notify) : new RecordLoader(target, options)
}

export async function feed(
  loader: Loader,
  input: Input,
  options: LoadOptions,
  tally: Tally,
  recordsMax: number = Number.POSITIVE_INFINITY,
): Promise<void> {
  let read = 0
  for await (const records of readRecords(input, isDump(options) ? CELL_FIELDS : (options.row ?? []), options)) {
    throwIfAborted(options.signal)
    for (const record of records) {
      try {
        await loader.add(record)
      } catch (error) {
        if (
          error instanceof WriteError ||
          error instanceof InputError ||
          !hasCode(error, 'INVALID_ARGUMENT', 'BAD_VISIBILITY', 'TOO_LARGE')
        )
          throw error
        throw new InputError(record.line, error.message)
      }
      if (++read === recordsMax) return
    }
    options.onProgress?.(tally.records)
  }
  if (tally.records === 0 && !isDump(options)) throw new InputError(undefined, 'The file has no records')
}

/** `added` records were handed to the destination. */
export function explain(faults: readonly unknown[], file: string, added: number): MoraineError {
  const refusal = faults.find((fault) => fault instanceof WriteError)
  // A rejection comes to light late, so its record lies before any other fault.
  const rejection = faults.findLast((fault) => fault instanceof RejectedRecord)
  const cause = rejection ?? faults[0]
  const place = cause instanceof InputError && cause.line !== undefined ? `${file}, line ${cause.line}` : file
  const reasons = [...new Set([cause, refusal ?? cause])].map((fault) =>
    messageOf(fault).replace(/[.?]?$/, (end) => end || '.'),
  )
  // Each record is one mutation.
  const written = refusal?.written ?? rejection?.written ?? added
  const outcome = `${counted(written, 'record')} ${written === 1 ? 'was' : 'were'} written.`
  const code = cause instanceof MoraineError ? cause.code : 'IO_ERROR'
  return new MoraineError(code, safeJson(`${place}: ${reasons.join(' ')} ${outcome}`), { cause })
}
