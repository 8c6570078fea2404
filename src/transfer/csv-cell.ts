// The CSV spelling of a cell. docs/loading.md describes its two escapes.
import { isUtf8 } from 'node:buffer'
import type { BytesLike } from '../data/bytes.js'
import { CELL_FIELDS, type CellFields, parseTimestamp } from './jsonl-cell.js'

export const CSV_HEADER: string = CELL_FIELDS.join(',')

const FORMULA = /^'*(?:\s*[=+\-@＝＋－＠]|[\t\r\n])/
const NUMBER = /^-\d+(?:\.\d+)?$/
const ESCAPED_IN_TEXT = /\\(?=x[0-9A-F]{2})|[^\t\n\r -~\x80-\uffff]/g
const ESCAPED_IN_BYTES = /[^ -[\]-~]/g

function escapeByte(char: string): string {
  return `\\x${char.charCodeAt(0).toString(16).toUpperCase().padStart(2, '0')}`
}

/** One record, without its line break. Unless `raw`, no field can run as a spreadsheet formula. */
export function formatCsvCell(cell: CellFields<Buffer>, raw: boolean): string {
  const column = `${spell(cell.family, raw)},${spell(cell.qualifier, raw)},${spell(cell.visibility, raw)}`
  return `${spell(cell.row, raw)},${column},${cell.timestamp},${spell(cell.value, raw)}`
}

function spell(bytes: Buffer, raw: boolean): string {
  if (bytes.length === 0) return ''
  let text = isUtf8(bytes)
    ? bytes.toString().replace(ESCAPED_IN_TEXT, escapeByte)
    : bytes.toString('latin1').replace(ESCAPED_IN_BYTES, escapeByte)
  if (FORMULA.test(text) && !NUMBER.test(text)) text = raw ? text.replace(/^'/, escapeByte) : `'${text}`
  // A spreadsheet may split at semicolons or tabs too, and start a formula there.
  return /[",;\t\r\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text
}

/** The fields are in the header's order. */
export function parseCsvCell(fields: readonly string[]): CellFields {
  return {
    row: read(fields[0]!),
    family: read(fields[1]!),
    qualifier: read(fields[2]!),
    visibility: read(fields[3]!),
    timestamp: parseTimestamp(fields[4]),
    deleted: false,
    value: read(fields[5]!),
  }
}

function read(field: string): BytesLike {
  const text = field[0] === "'" && FORMULA.test(field) ? field.slice(1) : field
  if (!text.includes('\\x')) return text
  const bytes = Buffer.from(text).toString('latin1')
  return Buffer.from(
    bytes.replace(/\\x([0-9A-F]{2})/g, (_, hex: string) => String.fromCharCode(Number.parseInt(hex, 16))),
    'latin1',
  )
}
