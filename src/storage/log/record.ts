// The records of a tablet server's log. docs/formats.md has the layout.
import { crc32 } from 'node:zlib'
import { MoraineError, newerFormat } from '../../base/errors.js'
import { lengthOf, listPieces, type Pieces } from '../../base/pieces.js'

const RECORD_VERSION = 1
export const RECORD_HEADER_BYTES = 18

/** A group of entries too large for one record is cut into pieces, and counts only once its last piece is stored. */
export const enum RecordFlag {
  FirstPiece = 1,
  LastPiece = 2,
  Fence = 4,
}

export interface LogRecord<Payload = Buffer> {
  readonly flags: number
  /** Where its writer meant it to land. 0 for a fence, which lands wherever the log ends. */
  readonly position: number
  /** No tablet needs a record before this position. It lets recovery tell a trimmed record from a lost one. */
  readonly neededFrom: number
  readonly payload: Payload
}

export function encodeRecord({ flags, position, neededFrom, payload }: LogRecord<Pieces>): Buffer {
  const bytes = Buffer.concat([Buffer.allocUnsafe(RECORD_HEADER_BYTES), ...listPieces(payload)])
  bytes[4] = RECORD_VERSION
  bytes[5] = flags
  bytes.writeUIntBE(position, 6, 6)
  bytes.writeUIntBE(neededFrom, 12, 6)
  bytes.writeUInt32BE(crc32(bytes.subarray(4)), 0)
  return bytes
}

export function decodeRecord(log: string, storedAt: number, bytes: Buffer): LogRecord {
  const what = `Record ${storedAt} of the log ${log}`
  if (bytes.length < RECORD_HEADER_BYTES || bytes.readUInt32BE(0) !== crc32(bytes.subarray(4))) {
    throw new MoraineError('CORRUPT', `${what} fails its checksum`)
  }
  if (bytes[4]! > RECORD_VERSION) throw newerFormat(what, bytes[4]!, RECORD_VERSION)
  const flags = bytes[5]!
  const position = bytes.readUIntBE(6, 6)
  if (position !== storedAt && !(flags & RecordFlag.Fence)) {
    throw new MoraineError('CORRUPT', `${what} was written for position ${position}`)
  }
  return { flags, position, neededFrom: bytes.readUIntBE(12, 6), payload: bytes.subarray(RECORD_HEADER_BYTES) }
}

export const FENCE: Buffer = encodeRecord({
  flags: RecordFlag.Fence,
  position: 0,
  neededFrom: 0,
  payload: Buffer.alloc(0),
})

/** What one tablet logs for one write. `tag` names the tablet's assignment. */
export interface LogEntry<Bytes = Pieces> {
  readonly tag: string
  readonly bytes: Bytes
}

export function encodeGroup(entries: readonly LogEntry[]): Buffer[] {
  return entries.flatMap(({ tag, bytes }) => {
    const header = Buffer.allocUnsafe(5 + tag.length)
    header.writeUInt32BE(lengthOf(bytes), 0)
    header[4] = tag.length
    header.write(tag, 5, 'latin1')
    return [header, ...listPieces(bytes)]
  })
}

/** The group's pieces have passed their checksums. */
export function* decodeGroup(group: Buffer): Generator<LogEntry<Buffer>> {
  for (let at = 0; at < group.length; ) {
    const start = at + 5 + (group[at + 4] ?? 0)
    const end = start > group.length ? start : start + group.readUInt32BE(at)
    if (end > group.length) throw new MoraineError('CORRUPT', 'An entry of a log reaches past the end of its group')
    yield { tag: group.toString('latin1', at + 5, start), bytes: group.subarray(start, end) }
    at = end
  }
}
