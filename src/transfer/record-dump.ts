// The reverse of the record loader: a record for each row, and a column for each family.
import { isUtf8 } from 'node:buffer'
import { counted } from '../base/counted.js'
import { invalidArgument } from '../base/errors.js'
import { safeJson } from '../base/terminal-text.js'
import type { Cell } from '../data/cell.js'
import { csvField, harmless } from './csv-cell.js'
import { type Notify, quoted } from './notices.js'
import { RECORD_CHARS_MAX } from './record.js'

export interface RecordShape {
  /** The columns that the row key is written to. With none, it is left out. */
  readonly row: readonly string[]
  readonly rowSeparator?: string | undefined
  readonly labelColumn?: string | undefined
  /** A record for each qualifier of a row, as `--repeats keep` stores them. */
  readonly byQualifier?: boolean | undefined
}

export type Scan = () => AsyncIterable<readonly Cell[]>
type Values = Map<string, string>

const COLUMNS_MAX = 16_384
const USE_CELLS = 'Dump the cells, without --records'

/** Gathers cells into records. It stops at whatever a record cannot hold, but for older versions and labels. */
class RecordBuilder {
  olderVersions = 0
  droppedLabels = false
  readonly #shape: RecordShape
  /** The records of the present row, by qualifier if they are apart. */
  readonly #open = new Map<string, Values>()
  #last: Cell | undefined
  #bytes = 0

  constructor(shape: RecordShape) {
    this.#shape = shape
  }

  async *records(scan: Scan): AsyncGenerator<Values[], void> {
    for await (const cells of scan()) {
      const done: Values[] = []
      for (const cell of cells) {
        if (this.#last && !this.#last.row.equals(cell.row)) for (const record of this.#take()) done.push(record)
        this.#add(cell)
      }
      yield done
    }
    yield this.#take()
  }

  #take(): Values[] {
    const records = [...this.#open.keys()].sort().map((qualifier) => this.#open.get(qualifier)!)
    this.#open.clear()
    this.#last = undefined
    this.#bytes = 0
    return records
  }

  #add(cell: Cell): void {
    const { byQualifier, labelColumn } = this.#shape
    const last = this.#last
    this.#last = cell
    const [family, qualifier, label] = [text(cell, 'family'), text(cell, 'qualifier'), text(cell, 'visibility')]
    const name = byQualifier || qualifier === '' ? family : `${family}:${qualifier}`
    if (last?.family.equals(cell.family) && last.qualifier.equals(cell.qualifier)) {
      if (!last.visibility.equals(cell.visibility))
        throw misfit(cell, `has the column ${quoted(name)} under several labels. ${USE_CELLS}`)
      this.olderVersions++
      return
    }
    this.#bytes += name.length + cell.value.length
    if (this.#bytes > RECORD_CHARS_MAX) throw misfit(cell, `is too large for a record. ${USE_CELLS}`)
    const group = byQualifier ? qualifier : ''
    const values = this.#open.get(group) ?? this.#begin(cell, label)
    this.#open.set(group, values)
    if (labelColumn === undefined) this.droppedLabels ||= label !== ''
    else if (values.get(labelColumn) !== label)
      throw misfit(cell, `has cells with different labels, and a record has only one. ${USE_CELLS}`)
    // The loader writes this cell for a record that has nothing but a key.
    if (name === '' && cell.value.length === 0) return
    if (values.has(name))
      throw misfit(
        cell,
        `would have two columns named ${quoted(name)}. Give --row or --label-column another name, or dump the cells`,
      )
    values.set(name, text(cell, 'value'))
  }

  #begin(cell: Cell, label: string): Values {
    const { row, rowSeparator = ':', labelColumn } = this.#shape
    const parts = row.length > 1 ? text(cell, 'row').split(rowSeparator) : row.map(() => text(cell, 'row'))
    if (parts.length !== row.length)
      throw misfit(
        cell,
        `has ${counted(parts.length, 'part')} between ${quoted(rowSeparator)}, but --row names ${row.length}`,
      )
    const values: Values = new Map(row.map((name, at) => [name, parts[at]!]))
    return labelColumn === undefined ? values : values.set(labelColumn, label)
  }
}

function text(cell: Cell, field: 'row' | 'family' | 'qualifier' | 'visibility' | 'value'): string {
  const bytes = cell[field]
  if (isUtf8(bytes)) return bytes.toString()
  throw misfit(cell, `has a binary ${field}, and records hold only text. ${USE_CELLS}`)
}

function misfit(cell: Cell, problem: string): Error {
  return invalidArgument(`The row ${quoted(cell.row.toString())} ${problem}`)
}

/** Gives the text, and returns how many records it has. */
export async function* dumpRecords(
  scan: Scan,
  shape: RecordShape,
  options: { readonly format: 'jsonl' | 'csv'; readonly raw?: boolean | undefined; readonly notify: Notify },
): AsyncGenerator<string, number> {
  const { format, raw, notify } = options
  let changed = 0
  const csvLine = (fields: readonly string[]): string => {
    const spelled = raw ? fields : fields.map(harmless)
    changed += spelled.filter((field, at) => field !== fields[at]).length
    // An empty line would be no record.
    return `${spelled.map(csvField).join(',') || '""'}\n`
  }
  const columns = format === 'csv' ? await columnsOf(scan, shape) : undefined
  if (columns) yield csvLine([...columns])
  const spell = (values: Values): string => {
    if (!columns) {
      const members = [...values].map(([name, value]) => `${JSON.stringify(name)}:${JSON.stringify(value)}`)
      return `{${safeJson(members.join(','))}}\n`
    }
    const added = [...values.keys()].find((name) => !columns.has(name))
    if (added !== undefined) throw invalidArgument(`The column ${quoted(added)} was added during the dump. Dump again`)
    return csvLine([...columns].map((name) => values.get(name) ?? ''))
  }
  const builder = new RecordBuilder(shape)
  let count = 0
  for await (const records of builder.records(scan)) {
    count += records.length
    yield records.map(spell).join('')
  }
  if (changed > 0)
    notify(
      `Escaped ${counted(changed, 'field')} that a spreadsheet or terminal could run. For the exact text, use --raw.`,
    )
  if (builder.olderVersions > 0) notify(`Left out ${counted(builder.olderVersions, 'older version')}.`)
  if (builder.droppedLabels) notify('The cells have labels, and the records do not. To keep them, use --label-column.')
  return count
}

/** A header needs every column, so this reads the table once more. */
async function columnsOf(scan: Scan, shape: RecordShape): Promise<Set<string>> {
  const names = new Set<string>()
  for await (const records of new RecordBuilder(shape).records(scan)) {
    for (const values of records) for (const name of values.keys()) names.add(name)
    if (names.size > COLUMNS_MAX)
      throw invalidArgument(
        `The table has more than ${counted(COLUMNS_MAX, 'column')}. Use --by-qualifier or --format jsonl`,
      )
  }
  return new Set([...shape.row, ...[...names].sort()])
}
