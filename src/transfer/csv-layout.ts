// Finds the delimiter and the header in the start of a CSV or TSV file.
import type { Options } from 'csv-parse'
import { parse } from 'csv-parse/sync'
import { firstWideRow, isBlank, isIndexHeader, isTitled, likeness, namedHeader, type Row } from './csv-header.js'
import { InputError } from './input-error.js'
import { type Notify, quoted } from './notices.js'

export interface CsvOptions {
  readonly delimiter?: string | undefined
  /** False: a quote is a character like any other. */
  readonly quotes?: boolean | undefined
  /** Whether the first row is the header. By default that is worked out. */
  readonly header?: boolean | undefined
  /** The names for a file without a header. */
  readonly columns?: readonly string[] | undefined
  /** How many lines were dropped before the text. If it is given, no more are taken for a title. */
  readonly skipLines?: number | undefined
  /** Lines that start with this are no records. */
  readonly comment?: string | undefined
  readonly notify: Notify
}

export interface CsvLayout {
  readonly delimiter: string
  /** The file puts a space after each delimiter, which is no part of a value. */
  readonly spaced: boolean
  /** How many rows come before the header, or before the first record if there is no header. */
  readonly headerAt: number
}

/** The sample, as one delimiter cuts it. */
interface Reading extends CsvLayout {
  /** From the header on, without blank rows. */
  readonly body: readonly Row[]
  /** The line that a row ends on. */
  lineOf(at: number): number
  readonly named: boolean
  /** How many rows have the header's width. */
  readonly fitting: number
  readonly width: number
  /** Fields that still hold a quote, as they do when the delimiter is wrong. */
  readonly strayQuotes: number
  /** A later row that could be the header too. */
  readonly rivalAt: number | undefined
}

const DELIMITERS: readonly string[] = [',', '\t', ';', '|']
const SAMPLE_ROWS = 100

export function hasHeader({ header, columns }: CsvOptions): boolean {
  return header !== false && columns === undefined
}

export function parserOptions({ quotes = true, comment }: CsvOptions): Options {
  return {
    quote: quotes,
    record_delimiter: ['\r\n', '\n', '\r'],
    relax_column_count: true,
    relax_quotes: true,
    ...(comment === undefined ? {} : { comment, comment_no_infix: true }),
  }
}

/** `wanted` are columns that the header should have. Throws if a guess could cost a record. */
export function findLayout(
  file: { readonly name: string; readonly sample: string },
  wanted: readonly string[],
  options: CsvOptions,
): CsvLayout {
  const declared = options.delimiter ?? /^"?sep=(.)"?[\r\n]/i.exec(file.sample)?.[1]
  const readings = (declared === undefined ? DELIMITERS : [declared]).map((delimiter) =>
    read(file.sample, delimiter, wanted, options),
  )
  const isTsv = /\.(tsv|tab)(\.gz)?$/i.test(file.name)
  const merits = ({ delimiter, named, fitting, width, strayQuotes, spaced }: Reading): number[] => {
    const isTab = delimiter === '\t'
    const wideRows = width > 1 ? fitting : 0
    const mayBeOneColumn = isTsv ? isTab : isHeaderPlaced(options)
    return [
      isTsv && isTab && width > 1 && fitting > 1,
      named,
      width === options.columns?.length,
      wideRows,
      wideRows > 0 ? -strayQuotes : 0,
      // Values hold tabs far less often than commas, and a comma within a value has a space after it.
      wideRows > 0 && isTab,
      wideRows > 0 && !spaced,
      width,
      mayBeOneColumn ? fitting : 0,
    ].map(Number)
  }
  const [best, second] = readings.sort((a, b) => {
    const [ours, theirs] = [merits(a), merits(b)]
    return theirs.map((merit, at) => merit - ours[at]!).find((lead) => lead !== 0) ?? 0
  }) as [Reading, ...Reading[]]
  if (wanted.length > 0) return best
  requireOneHeader(best.width > 1 ? [best] : readings, isTsv)
  if (hasHeader(options) && !options.header) checkHeader(best, options.notify)
  const isTied = second?.fitting === best.fitting && second.width > 1 && second.strayQuotes <= best.strayQuotes
  if (isTsv ? best.delimiter !== '\t' && declared === undefined : isTied && best.delimiter !== '\t') {
    options.notify(`Cut the fields at ${quoted(best.delimiter)}. If that is wrong, use --delimiter.`)
  }
  return best
}

function isHeaderPlaced(options: CsvOptions): boolean {
  return options.header === true || options.skipLines !== undefined || !hasHeader(options)
}

function read(sample: string, delimiter: string, wanted: readonly string[], options: CsvOptions): Reading {
  const lines: number[] = []
  const rows: Row[] = parse(sample, {
    ...parserOptions(options),
    delimiter,
    skip_records_with_error: true,
    to: SAMPLE_ROWS,
    on_record: (row, info) => {
      lines.push(info.lines + (options.skipLines ?? 0))
      return row
    },
  })
  if (/^sep=/i.test(rows[0]?.[0] ?? '')) rows[0] = []
  const firstAt = Math.max(
    0,
    rows.findIndex((row) => !isBlank(row)),
  )
  const isPlaced = isHeaderPlaced(options)
  const namedAt =
    wanted.length > 0 && hasHeader(options) ? namedHeader(isPlaced ? rows.slice(0, firstAt + 1) : rows, wanted) : -1
  const wideAt = namedAt >= 0 || isPlaced ? -1 : firstWideRow(rows)
  const table = rows.slice(Math.max(0, wideAt)).filter((row) => !isBlank(row))
  const hasTableBelow = wideAt > firstAt && fittingRows(table) * 2 > table.length
  const titled = hasTableBelow && isTitled(rows, wideAt)
  const headerAt = namedAt >= 0 ? namedAt : titled ? wideAt : firstAt
  const body = rows.slice(headerAt).filter((row) => !isBlank(row))
  return {
    delimiter,
    spaced: options.delimiter === undefined && isSpaced(body),
    headerAt,
    body,
    lineOf: (at) => lines[at]!,
    named: namedAt >= 0,
    fitting: fittingRows(body),
    width: body[0]?.length ?? 0,
    strayQuotes: body.flat().filter((field) => field.includes('"')).length,
    // The likes of "Home | Shop" are values.
    rivalAt: hasTableBelow && !titled && !(delimiter === '|' && isSpaced(table)) ? wideAt : undefined,
  }
}

function fittingRows(rows: readonly Row[]): number {
  return rows.filter((row) => row.length === rows[0]!.length).length
}

/** All the names have the space, and so do most values. */
function isSpaced([header = [], ...records]: readonly Row[]): boolean {
  const hasSpace = (field: string): boolean => field[0] === ' '
  const values = records.flatMap((row) => row.slice(1)).filter((field) => field !== '')
  return header.slice(1).every(hasSpace) && values.filter(hasSpace).length * 2 > values.length
}

function requireOneHeader(readings: readonly Reading[], isTsv: boolean): void {
  for (const { rivalAt, headerAt, delimiter, body, lineOf } of readings) {
    if (rivalAt === undefined || (isTsv && delimiter !== '\t')) continue
    throw new InputError(
      lineOf(headerAt),
      `It is unclear whether ${quoted(body[0]!.join(delimiter))} is the header or a title, since line ${lineOf(rivalAt)} ` +
        `has more fields. If it is the header, use --header. If it is a title, use --skip-lines ${lineOf(rivalAt - 1)}`,
    )
  }
}

function checkHeader({ body: [header, ...below], delimiter, headerAt, lineOf }: Reading, notify: Notify): void {
  if (!header || below.length === 0 || isIndexHeader(header, below[0])) return
  const verdict = likeness(header, below)
  const advice = 'If it is a record, use --no-header or --columns'
  if (verdict.is === 'record') {
    throw new InputError(
      lineOf(headerAt),
      `The file seems to have no header: ${quoted(verdict.field)} in this line is like the values below it. ` +
        `${advice}. If it is the header, use --header`,
    )
  }
  if (verdict.is === 'unclear')
    notify(`Took line ${lineOf(headerAt)} as the header: ${quoted(header.join(delimiter))}. ${advice}.`)
}
