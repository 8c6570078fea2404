// Hadoop's variable-length long: one byte for -112 to 127, and otherwise a byte that gives the sign and the length,
// then up to eight bytes of magnitude.
import { invalidArgument } from '../base/errors.js'
import { viewOf } from './bytes.js'
import { fromWords, highWord, lowWord } from './timestamp.js'

export const VLONG_BYTES_MAX = 9

/** A signed 64-bit integer as two 32-bit words, for loops that must not make a bigint. */
export interface Words {
  high: number
  low: number
}

/** The length of the whole number that starts with the signed byte `first`. */
export function vlongLength(first: number): number {
  if (first >= -112) return 1
  return first >= -120 ? -111 - first : -119 - first
}

/** Returns the offset after the number. Throws a RangeError if the view ends inside it. */
export function readVLong(view: DataView, at: number, into: Words): number {
  const first = view.getInt8(at)
  if (first >= -112) {
    into.high = first >> 31
    into.low = first
    return at + 1
  }
  const end = at + vlongLength(first)
  let high = 0
  let low = 0
  for (let next = at + 1; next < end; next++) {
    high = (high << 8) | (low >>> 24)
    low = (low << 8) | view.getUint8(next)
  }
  // With `~` in a branch, Node 20 optimises this function and drops it again without end.
  const sign = (first + 120) >> 31
  into.high = high ^ sign
  into.low = low ^ sign
  return end
}

/** Writes the shortest form of two signed words, and returns the offset after it. */
export function writeVLong(view: DataView, at: number, high: number, low: number): number {
  if (high === low >> 31 && low >= -112 && low <= 127) {
    view.setInt8(at, low)
    return at + 1
  }
  const sign = high >> 31
  const upper = high ^ sign
  const lower = low ^ sign
  const length = upper === 0 ? 4 - (Math.clz32(lower) >> 3) : 8 - (Math.clz32(upper) >> 3)
  view.setInt8(at, (sign === 0 ? -112 : -120) - length)
  for (let byte = 0; byte < length; byte++) {
    view.setUint8(at + length - byte, byte < 4 ? lower >>> (byte * 8) : upper >>> ((byte - 4) * 8))
  }
  return at + 1 + length
}

/** Wraps at 64 bits. */
export function encodeVLong(value: bigint): Buffer {
  const bytes = Buffer.allocUnsafe(VLONG_BYTES_MAX)
  return bytes.subarray(0, writeVLong(viewOf(bytes), 0, highWord(value), lowWord(value)))
}

/** Reads the number that `bytes` starts with. As in Hadoop, whatever follows it is ignored. */
export function decodeVLong(bytes: Uint8Array): bigint {
  const view = viewOf(bytes)
  if (bytes.length === 0 || vlongLength(view.getInt8(0)) > bytes.length) {
    throw invalidArgument(`A variable-length number is cut short after ${bytes.length} bytes`)
  }
  const words: Words = { high: 0, low: 0 }
  readVLong(view, 0, words)
  return fromWords(words.high, words.low)
}
