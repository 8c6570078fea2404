// Finds the delimiter and the header in the start of a CSV or TSV file.
import { parse } from 'csv-parse/sync'
import { hasColumns } from './columns.js'

export interface CsvOptions {
  readonly delimiter?: string | undefined
  /** False: a quote is a character like any other. */
  readonly quotes?: boolean | undefined
}

export interface CsvLayout {
  readonly delimiter: string
  readonly quotes: boolean
  /** The file puts a space after each delimiter, which is no part of a value. */
  readonly spaced: boolean
  /** How many rows come before the header. */
  readonly headerAt: number
}

export const LINE_BREAKS: string[] = ['\r\n', '\n', '\r']
const DELIMITERS: readonly string[] = [',', '\t', ';', '|']
const SAMPLE_ROWS = 100

export function isBlank(row: readonly string[]): boolean {
  return row.every((field) => field.trim() === '')
}

/** All the names have the space, and so do most values. */
function isSpaced([header = [], ...records]: readonly string[][]): boolean {
  const hasSpace = (field: string): boolean => field[0] === ' '
  const values = records.flatMap((row) => row.slice(1)).filter((field) => field !== '')
  return header.slice(1).every(hasSpace) && values.filter(hasSpace).length * 2 > values.length
}

function filled(row: readonly string[]): number {
  return row.filter((field) => field.trim() !== '').length
}

/** `wanted` are columns that the header should have. */
export function findLayout(sample: string, wanted: readonly string[], options: CsvOptions): CsvLayout {
  const declared = options.delimiter ?? /^"?sep=(.)"?[\r\n]/i.exec(sample)?.[1]
  const candidates = (declared === undefined ? DELIMITERS : [declared]).map((delimiter) => {
    // Plain TSV has no quoting, and shows it by quotes that only ever stand inside a field.
    const quotes = options.quotes ?? !(delimiter === '\t' && sample.includes('"') && !/(^|[\t\r\n])"/.test(sample))
    const rows: string[][] = parse(sample, {
      delimiter,
      quote: quotes,
      record_delimiter: LINE_BREAKS,
      relax_column_count: true,
      relax_quotes: true,
      skip_records_with_error: true,
      to: SAMPLE_ROWS,
    })
    if (/^sep=/i.test(rows[0]?.[0] ?? '')) rows[0] = []
    const named = wanted.length > 0 ? namedHeader(rows, wanted) : -1
    const headerAt = named >= 0 ? named : likelyHeader(rows)
    const width = rows[headerAt]?.length ?? 0
    const body = rows.slice(headerAt).filter((row) => !isBlank(row))
    const regular = width > 1 ? body.filter((row) => row.length === width).length : 0
    const spaced = options.delimiter === undefined && isSpaced(body)
    return { delimiter, quotes, spaced, headerAt, named: Number(named >= 0), regular, width }
  })
  return candidates.sort((a, b) => b.named - a.named || b.regular - a.regular || b.width - a.width)[0]!
}

/** Only what is narrower than the header can be a title, so that records are never skipped as one. */
function namedHeader(rows: readonly string[][], wanted: readonly string[]): number {
  const naming = rows.flatMap((row, at) => (hasColumns(row, wanted) ? [at] : []))
  const at = naming.find((at) => filled(rows[at]!) > 1) ?? naming[0] ?? -1
  const isTitle = (row: readonly string[], above: number): boolean =>
    filled(row) < filled(rows[at]!) || rows.slice(above, at).some(isBlank)
  return at >= 0 && rows.slice(0, at).every(isTitle) ? at : -1
}

function likelyHeader(rows: readonly string[][]): number {
  const at = rows.findIndex((row, at) => {
    const next = rows.slice(at + 1).find((other) => !isBlank(other))
    const setApart = next !== undefined && next !== rows[at + 1] && filled(row) < filled(next)
    return filled(row) > 1 && !setApart
  })
  return at >= 0
    ? at
    : Math.max(
        0,
        rows.findIndex((row) => !isBlank(row)),
      )
}
