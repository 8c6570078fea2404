// A JSON header followed by raw parts: the shape of bus messages and journal entries. docs/formats.md has the layout.
import { MoraineError, newerFormat } from './errors.js'

const FRAME_VERSION = 1
const FIXED_BYTES = 9

export interface Frame {
  readonly header: unknown
  readonly parts: readonly Buffer[]
}

export function encodeFrame(header: unknown, parts: readonly Buffer[]): Buffer {
  const json = JSON.stringify(header)
  const jsonBytes = Buffer.byteLength(json)
  const frame = Buffer.allocUnsafe(parts.reduce((total, part) => total + 4 + part.length, FIXED_BYTES + jsonBytes))
  frame[0] = FRAME_VERSION
  frame.writeUInt32BE(jsonBytes, 1)
  frame.writeUInt32BE(parts.length, 5)
  let at = FIXED_BYTES + frame.write(json, FIXED_BYTES)
  for (const part of parts) {
    at = frame.writeUInt32BE(part.length, at)
    at += part.copy(frame, at)
  }
  return frame
}

/** The parts share the frame's memory. */
export function decodeFrame(frame: Buffer): Frame {
  if (frame.length < FIXED_BYTES || frame[0] === 0) throw malformed('it has no header')
  if (frame[0]! > FRAME_VERSION) throw newerFormat('A message', frame[0]!, FRAME_VERSION)
  const jsonEnd = FIXED_BYTES + frame.readUInt32BE(1)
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

function malformed(reason: string): MoraineError {
  return new MoraineError('INVALID_ARGUMENT', `Malformed message: ${reason}`)
}
