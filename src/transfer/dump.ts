import { isDeepStrictEqual } from 'node:util'
import { counted } from '../base/counted.js'
import type { Database } from '../client/database.js'
import { iteratorsOf } from '../config/iterator-properties.js'
import { escapeBytes, toBytes } from '../data/bytes.js'
import type { Cell } from '../data/cell.js'
import { CSV_HEADER, formatCsvCell } from './csv-cell.js'
import { formatJsonlCell } from './jsonl-cell.js'
import { type Notify, quoted } from './notices.js'
import { dumpRecords, type RecordShape, type Scan } from './record-dump.js'

export const DUMP_FORMATS = ['jsonl', 'csv'] as const

export interface DumpOptions {
  readonly table: string
  readonly format: (typeof DUMP_FORMATS)[number]
  /** CSV without the guard against spreadsheet formulas. */
  readonly raw?: boolean | undefined
  /** One record for each row, instead of one for each cell. */
  readonly records?: RecordShape | undefined
  /** Default: all that the user has. */
  readonly authorizations?: readonly string[] | undefined
  readonly notify: Notify
}

/** The text of a table's cells, as a scan gives them. `notify` hears what a scan may leave out. */
export async function* dump(db: Database, options: DumpOptions): AsyncGenerator<string, void> {
  const { table, records, notify } = options
  const authorizations = options.authorizations?.map(toBytes) ?? (await db.users.authorizations(db.user))
  for (const name of await scanOnlyIterators(db, table)) {
    notify(
      `The iterator ${quoted(name)} acts on scans but not alike on compactions: the table may store cells that this dump lacks.`,
    )
  }
  const scan: Scan = () => db.scan(table, { authorizations }).batches()
  const count = yield* records ? dumpRecords(scan, records, options) : dumpCells(scan, options)
  // Whether hidden cells exist is itself a secret, so this is said of every table.
  const scope =
    authorizations.length === 0
      ? 'no authorizations. Cells with a label, if any, are left out'
      : `the authorizations ${authorizations.map(escapeBytes).join(',')}. Cells that need others, if any, are left out`
  notify(`Dumped ${counted(count, records ? 'record' : 'cell')} with ${scope}.`)
}

async function* dumpCells(scan: Scan, { format, raw = false }: DumpOptions): AsyncGenerator<string, number> {
  const spell = (cell: Cell): string => (format === 'csv' ? formatCsvCell(cell, raw) : formatJsonlCell(cell))
  let header = format === 'csv' ? `${CSV_HEADER}\n` : ''
  let count = 0
  for await (const cells of scan()) {
    let text = header
    for (const cell of cells) text += `${spell(cell)}\n`
    header = ''
    count += cells.length
    yield text
  }
  if (header) yield header
  return count
}

async function scanOnlyIterators(db: Database, table: string): Promise<string[]> {
  const properties = await db.settings.get({ table })
  const lasting = iteratorsOf(properties, 'majc')
  return iteratorsOf(properties, 'scan')
    .filter((setting) => !lasting.some((other) => isDeepStrictEqual(setting, other)))
    .map(({ name }) => name)
}
