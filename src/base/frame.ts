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

/** A header as it is sent, for use in any number of frames. */
export interface FrameHeader {
  readonly json: Buffer
}

export function encodeHeader(header: unknown): FrameHeader {
  const json = Buffer.from(JSON.stringify(header))
  checkMarks(json, 0, json.length)
  return { json }
}

/** For a caller that would only copy the frame again. */
export function framePieces(header: unknown, parts: readonly Pieces[]): Buffer[] {
  const { json } = encodeHeader(header)
  const start = Buffer.allocUnsafe(FIXED_BYTES + json.length)
  writeStart(start, json, parts.length)
  const pieces: Buffer[] = [start]
  for (const part of parts) {
    const length = Buffer.allocUnsafe(4)
    length.writeUInt32BE(lengthOf(part))
    pieces.push(length, ...listPieces(part))
  }
  return pieces
}

export function encodeFrame(header: unknown, parts: readonly Pieces[]): Buffer {
  return joinFrame(encodeHeader(header), parts)
}

export function joinFrame({ json }: FrameHeader, parts: readonly Pieces[]): Buffer {
  let at = FIXED_BYTES + json.length
  let bytes = at
  for (const part of parts) bytes += 4 + lengthOf(part)
  const frame = Buffer.allocUnsafe(bytes)
  writeStart(frame, json, parts.length)
  for (const part of parts) {
    at = frame.writeUInt32BE(lengthOf(part), at)
    for (const piece of listPieces(part)) {
      frame.set(piece, at)
      at += piece.length
    }
  }
  return frame
}

function writeStart(frame: Buffer, json: Buffer, partCount: number): void {
  checkParts(partCount)
  frame[0] = FRAME_VERSION
  frame.writeUInt32BE(json.length, 1)
  frame.writeUInt32BE(partCount, 5)
  frame.set(json, FIXED_BYTES)
}

/** The parts share the frame's memory. */
export function decodeFrame(frame: Buffer): Frame {
  const { text, parts } = splitFrame(frame)
  return { header: parseHeader(text), parts }
}

export function parseHeader(text: string): unknown {
  try {
    return JSON.parse(text)
  } catch {
    throw malformed('its header is not JSON')
  }
}

/** Leaves the header as text. */
export function splitFrame(frame: Buffer): { readonly text: string; readonly parts: readonly Buffer[] } {
  if (frame.length < FIXED_BYTES || frame[0] === 0) throw malformed('it has no header')
  if (frame[0]! > FRAME_VERSION) throw newerFormat('A message', frame[0]!, FRAME_VERSION)
  const jsonEnd = FIXED_BYTES + frame.readUInt32BE(1)
  if (jsonEnd + 4 * frame.readUInt32BE(5) > frame.length) throw malformed('it is cut short')
  checkParts(frame.readUInt32BE(5))
  checkMarks(frame, FIXED_BYTES, jsonEnd)
  const parts: Buffer[] = []
  let at = jsonEnd
  for (let remaining = frame.readUInt32BE(5); remaining > 0; remaining--) {
    if (at + 4 > frame.length) throw malformed('it is cut short')
    const end = at + 4 + frame.readUInt32BE(at)
    parts.push(frame.subarray(at + 4, end))
    at = end
  }
  if (at !== frame.length) throw malformed('its lengths do not add up')
  return { text: frame.toString('utf8', FIXED_BYTES, jsonEnd), parts }
}

function checkParts(count: number): void {
  if (count > PARTS_MAX) throw new MoraineError('TOO_LARGE', `A message has over ${PARTS_MAX} parts`)
}

function checkMarks(bytes: Buffer, start: number, end: number): void {
  if (end - start <= HEADER_MARKS_MAX) return
  const json = bytes.subarray(start, end)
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
