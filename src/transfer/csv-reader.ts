import { type CsvError, Parser } from 'csv-parse'
import { ignore } from '../base/async.js'
import { counted } from '../base/counted.js'
import { messageOf } from '../base/errors.js'
import { countLines } from './chunks.js'
import { requireDistinct } from './columns.js'
import { isBlank, type Row } from './csv-header.js'
import { type CsvLayout, type CsvOptions, hasHeader, parserOptions } from './csv-layout.js'
import { InputError } from './input-error.js'
import { quoted } from './notices.js'
import { RECORD_CHARS_MAX, type SourceRecord } from './record.js'

const BROKEN_QUOTE =
  'A quote in this record is not closed, or text follows it. ' +
  'Put the field in quotes and double the quotes inside it, or use --no-quotes'
const CAUSES: Readonly<Record<string, string>> = {
  CSV_QUOTE_NOT_CLOSED: 'A quote opens in this record and never closes. If it is part of the value, use --no-quotes',
  CSV_MAX_RECORD_SIZE: 'The record is too long. Is a quote left open?',
}

interface ParsedRow {
  readonly record: Row
  /** The row as the file spells it. */
  readonly raw: string
  /** How many lines of comments the file has before it. */
  comments: number
}

/** Hands over its rows chunk by chunk. Read as a stream, it would drop the good rows before a fault. */
class RowParser extends Parser {
  rows: ParsedRow[] = []

  override push(row: ParsedRow | null): boolean {
    if (!row) return true
    row.comments = this.info.comment_lines
    this.rows.push(row)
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
  options: CsvOptions,
): AsyncGenerator<Iterable<SourceRecord>, void> {
  const parser = new RowParser({
    ...parserOptions(options),
    delimiter: layout.spaced ? [`${layout.delimiter} `, layout.delimiter] : layout.delimiter,
    raw: true,
    max_record_size: RECORD_CHARS_MAX,
  }).on('error', ignore)
  const checkQuotes = quoteCheck(layout, options)
  let header: Header | undefined
  let rowsRead = 0
  let nextLine = 1 + (options.skipLines ?? 0)

  function* records(fault: unknown): Generator<SourceRecord, void> {
    for (const parsed of parser.rows.splice(0)) {
      const row = parsed.record
      const line = nextLine++ + parsed.comments
      for (const field of row) nextLine += countLines(field)
      const aboveHeader = rowsRead++ < layout.headerAt
      if (isBlank(row)) continue
      checkQuotes(parsed, line)
      if (aboveHeader) options.notify(`Skipped line ${line}, above the header: ${quoted(row.join(layout.delimiter))}`)
      else if (header) yield header.record(row, line)
      else if (hasHeader(options)) header = new Header(row, line, 'the header has')
      else {
        const { columns } = options
        header = new Header(columns ?? row.map(numberedName), line, columns ? '--columns names' : 'the first has')
        if (!header.isSpelledBy(row)) yield header.record(row, line)
        else options.notify(`Took line ${line} as the header, since it holds the names of the columns.`)
      }
    }
    if (fault)
      throw new InputError(nextLine + parser.info.comment_lines, CAUSES[(fault as CsvError).code] ?? messageOf(fault))
  }

  for await (const chunk of text) yield records(await parser.feed(chunk))
  yield records(await parser.feed())
}

/**
 * The parser lets a quote stand within a field, as in `24" monitor`. It also forgives a field that opens with a quote
 * and does not end with it, and gives it with that quote. Such a field may have swallowed records, so it is refused
 * here, unless it is TSV that swallowed nothing: plain TSV has no quoting.
 */
function quoteCheck({ delimiter }: CsvLayout, options: CsvOptions): (row: ParsedRow, line: number) => void {
  if (options.quotes === false) return ignore
  const isTsv = delimiter === '\t'
  let bareLine: number | undefined
  let quotedLine: number | undefined
  return ({ record, raw }, line) => {
    if (!raw.includes('"')) return
    const wasMixed = bareLine !== undefined && quotedLine !== undefined
    for (const field of record) {
      if (!isTsv && field[0] !== '"') continue
      if (raw.includes(`"${field.replaceAll('"', '""')}"`)) quotedLine ??= line
      else if (field[0] === '"' && (!isTsv || /[\t\r\n]/.test(field) || !raw.includes(field)))
        throw new InputError(line, BROKEN_QUOTE)
      else if (field.includes('"')) bareLine ??= line
    }
    if (wasMixed || bareLine === undefined || quotedLine === undefined) return
    options.notify(
      `Line ${bareLine} has a quote within a value, but the quotes around a field in line ${quotedLine} were removed. ` +
        'To keep all quotes, use --no-quotes.',
    )
  }
}

function numberedName(_: string, at: number): string {
  return `column${at + 1}`
}

class Header {
  readonly #all: Row
  /** Spreadsheets save empty columns beside the data, which have no name. */
  readonly #names: Row
  /** How many columns without a name come first. They are either empty, or the index of pandas or R. */
  readonly #indexWidth: number
  readonly #namesWithIndex: Row
  readonly #fieldsMin: number
  readonly #origin: string

  constructor(row: Row, line: number, origin: string) {
    this.#all = row.map((name) => name.trim())
    this.#names = this.#all.filter((name) => name !== '')
    this.#indexWidth = this.#all.findIndex((name) => name !== '')
    const index = this.#all.slice(0, this.#indexWidth).map(numberedName)
    this.#namesWithIndex = [...index.map((name) => (this.#names.includes(name) ? `${name}_` : name)), ...this.#names]
    this.#fieldsMin = this.#all.findLastIndex((name) => name !== '') + 1
    this.#origin = origin
    try {
      requireDistinct(this.#namesWithIndex)
    } catch (error) {
      throw new InputError(line, `${messageOf(error)}, or name all with --columns`)
    }
  }

  isSpelledBy(row: Row): boolean {
    return this.#all.every((name, at) => name === (row[at] ?? '').trim())
  }

  record(row: Row, line: number): SourceRecord {
    const names = this.#names
    if (row.length < this.#fieldsMin) throw this.#misfit(row, line)
    const values = row.length === names.length ? row : this.#named(row, line)
    if (names.length > 1 && values.every((value, at) => value === names[at])) {
      throw new InputError(line, 'The header appears again. Remove it, or load the parts one by one')
    }
    if (this.#indexWidth === 0) return { line, names, values }
    const index = row.slice(0, this.#indexWidth)
    if (isBlank(index)) return { line, names, values }
    return { line, names: this.#namesWithIndex, values: [...index.map((field) => field || null), ...values] }
  }

  #named(row: Row, line: number): string[] {
    const stray = row.findIndex((field, at) => at >= this.#indexWidth && !this.#all[at] && field.trim() !== '')
    if (stray >= this.#all.length) throw this.#misfit(row, line)
    if (stray < 0) return row.filter((_, at) => this.#all[at])
    throw new InputError(
      line,
      `Column ${stray + 1} holds ${quoted(row[stray]!)}, but has no name. Name the columns with --columns, and skip a header with --skip-lines`,
    )
  }

  #misfit(row: Row, line: number): InputError {
    const sizes = `${counted(row.length, 'field')}, but ${this.#origin} ${this.#fieldsMin}`
    const comment = /^(#|\/\/)/.exec(row[0]!)?.[0]
    const oneColumn = this.#fieldsMin === 1 ? '. If the file has one column, name a --delimiter that it lacks' : ''
    const advice = comment ? `. If it is a comment, use --comment '${comment}'` : oneColumn
    return new InputError(line, `The record that starts with ${quoted(row[0]!)} has ${sizes}${advice}`)
  }
}
