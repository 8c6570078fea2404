// The JSON Lines spelling of a cell. Bytes that are not UTF-8 are {"base64":"…"}; a timestamp beyond 2^53 is a string.
import { isUtf8 } from 'node:buffer'
import { invalidArgument, messageOf } from '../base/errors.js'
import type { BytesLike } from '../data/bytes.js'
import { toTimestamp } from '../data/timestamp.js'

export const CELL_FIELDS = ['row', 'family', 'qualifier', 'visibility', 'timestamp', 'value'] as const

export interface CellFields<Bytes extends BytesLike = BytesLike> {
  readonly row: Bytes
  readonly family: Bytes
  readonly qualifier: Bytes
  readonly visibility: Bytes
  readonly timestamp: bigint
  readonly deleted: boolean
  readonly value: Bytes
}

const SAFE_MAX: bigint = BigInt(Number.MAX_SAFE_INTEGER)
const KNOWN_FIELDS: ReadonlySet<string> = new Set([...CELL_FIELDS, 'deleted'])

/** One line, without its line break. */
export function formatJsonlCell(cell: CellFields<Buffer>, options?: { readonly withDeleted?: boolean }): string {
  const { timestamp } = cell
  const time = timestamp > SAFE_MAX || timestamp < -SAFE_MAX ? `"${timestamp}"` : timestamp
  const deleted = options?.withDeleted ? `"deleted":${cell.deleted},` : ''
  const column = `"family":${spell(cell.family)},"qualifier":${spell(cell.qualifier)},"visibility":${spell(cell.visibility)}`
  return `{"row":${spell(cell.row)},${column},"timestamp":${time},${deleted}"value":${spell(cell.value)}}`
}

function spell(bytes: Buffer): string {
  if (bytes.length === 0) return '""'
  const text = bytes.toString()
  return text.includes('\uFFFD') && !isUtf8(bytes) ? `{"base64":"${bytes.toString('base64')}"}` : JSON.stringify(text)
}

/** Throws INVALID_ARGUMENT with the cause. */
export function parseJsonlCell(line: string): CellFields {
  const fields = parseObject(line)
  const unknown = Object.keys(fields).find((name) => !KNOWN_FIELDS.has(name))
  if (unknown !== undefined) throw invalidArgument(`A cell has no field ${JSON.stringify(unknown)}`)
  const { deleted = false } = fields
  if (typeof deleted !== 'boolean') throw invalidArgument('"deleted" must be true or false')
  return {
    row: bytesOf(fields, 'row'),
    family: bytesOf(fields, 'family'),
    qualifier: bytesOf(fields, 'qualifier'),
    visibility: bytesOf(fields, 'visibility'),
    timestamp: parseTimestamp(fields.timestamp),
    deleted,
    value: bytesOf(fields, 'value'),
  }
}

export function parseTimestamp(value: unknown): bigint {
  if (Number.isSafeInteger(value)) return BigInt(value as number)
  if (typeof value === 'string' && /^-?\d{1,19}$/.test(value)) return toTimestamp(BigInt(value))
  throw invalidArgument(
    `The timestamp must be a whole number (in JSON, a string beyond 2^53), not ${JSON.stringify(value) ?? 'missing'}`,
  )
}

export function parseObject(line: string): Record<string, unknown> {
  let parsed: unknown
  try {
    parsed = JSON.parse(line)
  } catch (error) {
    throw invalidArgument(`Not valid JSON: ${messageOf(error)}`)
  }
  if (typeof parsed === 'object' && parsed !== null && !Array.isArray(parsed)) return parsed as Record<string, unknown>
  throw invalidArgument('A cell must be a JSON object')
}

function bytesOf(fields: Record<string, unknown>, name: string): BytesLike {
  const field = fields[name]
  if (typeof field === 'string') return wellFormed(field)
  const base64 = (field as { base64?: unknown } | null | undefined)?.base64
  if (typeof base64 === 'string') {
    const bytes = Buffer.from(base64, 'base64')
    // Node skips what is not base64.
    if (bytes.toString('base64') === base64) return bytes
  }
  throw invalidArgument(`"${name}" must be a string or {"base64":"…"} with valid base64`)
}

/** Half a surrogate pair has no UTF-8 form, and would be stored as another character. */
export function wellFormed(text: string): string {
  if (/\p{Surrogate}/u.test(text)) throw invalidArgument('A string holds half of a surrogate pair, which is not text')
  return text
}
