// A JSON header followed by raw parts: the shape of bus messages and journal entries. docs/formats.md has the layout.
import { MoraineError, newerFormat } from './errors.js'
import { lengthOf, listPieces, type Pieces } from './pieces.js'

const FRAME_VERSION = 1
const FIXED_BYTES = 9
/** A part or a JSON value costs a few bytes on the wire and an object in memory, so the size alone is no bound. */
const PARTS_MAX: number = 2 ** 20
const HEADER_MARKS_MAX: number = 2 ** 22

export interface Frame {
  readonly header: unknown
  readonly parts: readonly Buffer[]
}

export function framePieces(header: unknown, parts: readonly Pieces[]): Buffer[] {
  const json = JSON.stringify(header)
  const jsonBytes = Buffer.byteLength(json)
  const start = Buffer.allocUnsafe(FIXED_BYTES + jsonBytes)
  start[0] = FRAME_VERSION
  start.writeUInt32BE(jsonBytes, 1)
  start.writeUInt32BE(parts.length, 5)
  start.write(json, FIXED_BYTES)
  checkCounts(start.subarray(FIXED_BYTES), parts.length)
  const pieces: Buffer[] = [start]
  for (const part of parts) {
    const length = Buffer.allocUnsafe(4)
    length.writeUInt32BE(lengthOf(part))
    pieces.push(length, ...listPieces(part))
  }
  return pieces
}

export function encodeFrame(header: unknown, parts: readonly Pieces[]): Buffer {
  const pieces = framePieces(header, parts)
  return pieces.length === 1 ? pieces[0]! : Buffer.concat(pieces)
}

/** The parts share the frame's memory. */
export function decodeFrame(frame: Buffer): Frame {
  if (frame.length < FIXED_BYTES || frame[0] === 0) throw malformed('it has no header')
  if (frame[0]! > FRAME_VERSION) throw newerFormat('A message', frame[0]!, FRAME_VERSION)
  const jsonEnd = FIXED_BYTES + frame.readUInt32BE(1)
  if (jsonEnd + 4 * frame.readUInt32BE(5) > frame.length) throw malformed('it is cut short')
  checkCounts(frame.subarray(FIXED_BYTES, jsonEnd), frame.readUInt32BE(5))
  const parts: Buffer[] = []
  let at = jsonEnd
  for (let remaining = frame.readUInt32BE(5); remaining > 0; remaining--) {
    if (at + 4 > frame.length) throw malformed('it is cut short')
    const end = at + 4 + frame.readUInt32BE(at)
    parts.push(frame.subarray(at + 4, end))
    at = end
  }
  if (at !== frame.length) throw malformed('its lengths do not add up')
  try {
    return { header: JSON.parse(frame.toString('utf8', FIXED_BYTES, jsonEnd)), parts }
  } catch {
    throw malformed('its header is not JSON')
  }
}

function checkCounts(json: Buffer, partCount: number): void {
  if (partCount > PARTS_MAX) throw new MoraineError('TOO_LARGE', `A message has over ${PARTS_MAX} parts`)
  if (json.length <= HEADER_MARKS_MAX) return
  let marks = 0
  for (const mark of Buffer.from(',[{')) {
    for (let at = json.indexOf(mark); at >= 0; at = json.indexOf(mark, at + 1)) {
      if (++marks > HEADER_MARKS_MAX)
        throw new MoraineError('TOO_LARGE', `A message has over ${HEADER_MARKS_MAX} values`)
    }
  }
}

function malformed(reason: string): MoraineError {
  return new MoraineError('INVALID_ARGUMENT', `Malformed message: ${reason}`)
}
