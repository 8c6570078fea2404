import { type CsvError, Parser } from 'csv-parse'
import { ignore } from '../base/async.js'
import { counted } from '../base/counted.js'
import { messageOf } from '../base/errors.js'
import { countLines } from './chunks.js'
import { requireDistinct } from './columns.js'
import { type CsvLayout, isBlank, LINE_BREAKS } from './csv-layout.js'
import { InputError } from './input-error.js'
import { type Notify, quoted } from './notices.js'
import { RECORD_CHARS_MAX, type SourceRecord } from './record.js'

const QUOTE_ADVICE = 'Put the field in quotes and double the quotes inside it, or use --no-quotes'
const CAUSES: Readonly<Record<string, string>> = {
  CSV_QUOTE_NOT_CLOSED: 'A quote opens in this record and never closes',
  CSV_INVALID_CLOSING_QUOTE: `A quote in this record is not closed, or text follows it. ${QUOTE_ADVICE}`,
  INVALID_OPENING_QUOTE: `A quote stands inside a field. ${QUOTE_ADVICE}`,
  CSV_MAX_RECORD_SIZE: 'The record is too long. Is a quote left open?',
}

/** Hands over its rows chunk by chunk. Read as a stream, it would drop the good rows before a fault. */
class RowParser extends Parser {
  rows: string[][] = []

  override push(row: string[] | null): boolean {
    if (row) this.rows.push(row)
    return true
  }

  /** Without text, the end. Resolves to the fault, if there is one. */
  feed(text?: string): Promise<unknown> {
    return new Promise((resolve) => (text === undefined ? this.end(resolve) : this.write(text, resolve)))
  }
}

/** Each batch must be read to its end before the next is asked for. */
export async function* readCsv(
  text: AsyncIterable<string>,
  layout: CsvLayout,
  notify: Notify,
): AsyncGenerator<Iterable<SourceRecord>, void> {
  const parser = new RowParser({
    delimiter: layout.spaced ? [`${layout.delimiter} `, layout.delimiter] : layout.delimiter,
    quote: layout.quotes,
    record_delimiter: LINE_BREAKS,
    relax_column_count: true,
    max_record_size: RECORD_CHARS_MAX,
  }).on('error', ignore)
  let header: Header | undefined
  let rowsRead = 0
  let nextLine = 1

  function* records(fault: unknown): Generator<SourceRecord, void> {
    for (const row of parser.rows.splice(0)) {
      const line = nextLine++
      for (const field of row) nextLine += countLines(field)
      const aboveHeader = rowsRead++ < layout.headerAt
      if (isBlank(row)) continue
      if (aboveHeader) notify(`Skipped line ${line}, above the header: ${quoted(row.join(layout.delimiter))}`)
      else if (header) yield header.record(row, line)
      else header = new Header(row, line)
    }
    if (fault) throw new InputError(nextLine, CAUSES[(fault as CsvError).code] ?? messageOf(fault))
  }

  for await (const chunk of text) yield records(await parser.feed(chunk))
  yield records(await parser.feed())
}

class Header {
  readonly #all: readonly string[]
  /** Spreadsheets save empty columns beside the data, which have no name. */
  readonly #names: readonly string[]
  readonly #fieldsMin: number

  constructor(row: readonly string[], line: number) {
    this.#all = row.map((name) => name.trim())
    this.#names = this.#all.filter((name) => name !== '')
    this.#fieldsMin = this.#all.findLastIndex((name) => name !== '') + 1
    try {
      requireDistinct(this.#names)
    } catch (error) {
      throw new InputError(line, messageOf(error))
    }
  }

  record(row: readonly string[], line: number): SourceRecord {
    const names = this.#names
    if (row.length < this.#fieldsMin) throw this.#misfit(row, line)
    const values = row.length === names.length ? row : this.#named(row, line)
    if (names.length > 1 && values.every((value, at) => value === names[at])) {
      throw new InputError(line, 'The header appears again. Remove it, or load the parts one by one')
    }
    return { line, names, values }
  }

  #named(row: readonly string[], line: number): string[] {
    const stray = row.findIndex((field, at) => !this.#all[at] && field.trim() !== '')
    if (stray >= this.#all.length) throw this.#misfit(row, line)
    if (stray < 0) return row.filter((_, at) => this.#all[at])
    throw new InputError(line, `Column ${stray + 1} holds ${quoted(row[stray]!)}, but has no name in the header`)
  }

  #misfit(row: readonly string[], line: number): InputError {
    const sizes = `${counted(row.length, 'field')}, but the header has ${this.#fieldsMin}`
    return new InputError(line, `The record that starts with ${quoted(row[0]!)} has ${sizes}`)
  }
}
