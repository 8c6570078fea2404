// The CSV spelling of a cell. docs/loading.md describes its two escapes.
import { isUtf8 } from 'node:buffer'
import type { BytesLike } from '../data/bytes.js'
import { CELL_FIELDS, type CellFields, parseTimestamp } from './jsonl-cell.js'

export const CSV_HEADER: string = CELL_FIELDS.join(',')

const FORMULA = /^'*(?:\s*[=+\-@＝＋－＠]|[\t\r\n])/
const NUMBER = /^-\d+(?:\.\d+)?$/
/** A spreadsheet that splits at semicolons or tabs ignores the quotes of later columns, and starts a cell after these. */
const INNER_FORMULA = /([;\t\r\n][\p{Zs}"]*)(?!-\d+(?:\.\d+)?(?:[;\t\r\n]|$))([=+\-@＝＋－＠])/gu
const CONTROL = /[^\t\n\r -~\xa0-\uffff]/g
const ESCAPED_IN_TEXT = /\\(?=x[0-9A-F]{2})|[^\t\n\r -~\xa0-\uffff]/g
const ESCAPED_IN_BYTES = /[^ -[\]-~]/g

function escapeByte(char: string): string {
  return `\\x${char.charCodeAt(0).toString(16).toUpperCase().padStart(2, '0')}`
}

function escapeCharacter(char: string): string {
  return Buffer.from(char).toString('latin1').replace(/./gs, escapeByte)
}

function withoutFormulas(field: string): string {
  const text = field.replace(INNER_FORMULA, (_, before: string, sign: string) => before + escapeCharacter(sign))
  return FORMULA.test(text) && !NUMBER.test(text) ? `'${text}` : text
}

/** The text with nothing that a spreadsheet or a terminal would run. */
export function harmless(text: string): string {
  return withoutFormulas(text.replace(CONTROL, escapeCharacter))
}

export function csvField(text: string): string {
  return /[",;\t\r\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text
}

/** One record, without its line break. Unless `raw`, no field can run as a spreadsheet formula. */
export function formatCsvCell(cell: CellFields<Buffer>, raw: boolean): string {
  const column = `${spell(cell.family, raw)},${spell(cell.qualifier, raw)},${spell(cell.visibility, raw)}`
  return `${spell(cell.row, raw)},${column},${cell.timestamp},${spell(cell.value, raw)}`
}

function spell(bytes: Buffer, raw: boolean): string {
  if (bytes.length === 0) return ''
  const text = isUtf8(bytes)
    ? bytes.toString().replace(ESCAPED_IN_TEXT, escapeCharacter)
    : bytes.toString('latin1').replace(ESCAPED_IN_BYTES, escapeByte)
  if (!raw) return csvField(withoutFormulas(text))
  return csvField(FORMULA.test(text) ? text.replace(/^'/, escapeByte) : text)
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
