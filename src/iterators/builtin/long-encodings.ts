// The three ways in which a value holds a signed 64-bit integer.
import { invalidArgument } from '../../base/errors.js'
import { type BytesLike, compareSpans, viewOf } from '../../data/bytes.js'
import { Slot } from '../../data/cell-batch.js'
import { fromWords, highWord, lowWord } from '../../data/timestamp.js'
import { readVLong, VLONG_BYTES_MAX, vlongLength, type Words, writeVLong } from '../../data/varint.js'
import type { CellView } from '../cell-view.js'

export interface LongEncoding {
  /** False when the cell's value is no number in this encoding. */
  decode(cell: CellView, into: Words): boolean
  /** The result is good until the next call. */
  encode(words: Words): BytesLike
  /** True only if the cell's value is a number that `encode` spells in the same way. */
  isCanonical(cell: CellView): boolean
}

const WORD = 2 ** 32
const LONG_DIGITS_MAX = 19

/** `type` is the option of that name. */
export function longEncoding(type: string): LongEncoding {
  if (type === 'STRING') return { decode: decodeDecimal, encode: encodeDecimal, isCanonical: isCanonicalDecimal }
  if (type === 'FIXEDLEN') return fixedLength()
  if (type === 'VARLEN') return variableLength()
  throw invalidArgument(`${JSON.stringify(type)} is not STRING, FIXEDLEN or VARLEN`)
}

function decodeDecimal(cell: CellView, into: Words): boolean {
  const { bytes } = cell
  const end = cell.end(Slot.Value)
  let at = cell.start(Slot.Value)
  const negative = bytes[at] === 0x2d
  if (negative || bytes[at] === 0x2b) at++
  if (at >= end) return false
  while (at < end - 1 && bytes[at] === 0x30) at++
  if (end - at > LONG_DIGITS_MAX) return false
  const first = at
  // Exact below 2^53, which is all that it is used for.
  let magnitude = 0
  for (; at < end; at++) {
    const digit = bytes[at]! - 0x30
    if (digit < 0 || digit > 9) return false
    magnitude = magnitude * 10 + digit
  }
  if (magnitude > Number.MAX_SAFE_INTEGER) {
    const value = BigInt((negative ? '-' : '') + bytes.toString('latin1', first, end))
    into.high = highWord(value)
    into.low = lowWord(value)
    return value === BigInt.asIntN(64, value)
  }
  const value = negative ? -magnitude : magnitude
  into.high = Math.floor(value / WORD) | 0
  into.low = value | 0
  return true
}

function isCanonicalDecimal(cell: CellView): boolean {
  const { bytes } = cell
  const start = cell.start(Slot.Value)
  const end = cell.end(Slot.Value)
  const first = bytes[start] === 0x2d ? start + 1 : start
  if (first >= end || end - first >= LONG_DIGITS_MAX) return false
  if (bytes[first] === 0x30) return end - start === 1
  for (let at = first; at < end; at++) if (bytes[at]! < 0x30 || bytes[at]! > 0x39) return false
  return true
}

function encodeDecimal({ high, low }: Words): string {
  const value = high * WORD + (low >>> 0)
  return String(Number.isSafeInteger(value) ? value : fromWords(high, low))
}

function fixedLength(): LongEncoding {
  const scratch = Buffer.allocUnsafe(8)
  const view = viewOf(scratch)
  return {
    decode(cell, into): boolean {
      const start = cell.start(Slot.Value)
      if (start + 8 > cell.end(Slot.Value)) return false
      into.high = cell.view.getInt32(start)
      into.low = cell.view.getInt32(start + 4)
      return true
    },
    encode({ high, low }): Buffer {
      view.setInt32(0, high)
      view.setInt32(4, low)
      return scratch
    },
    isCanonical: (cell) => cell.end(Slot.Value) - cell.start(Slot.Value) === 8,
  }
}

function variableLength(): LongEncoding {
  const scratch = Buffer.allocUnsafe(VLONG_BYTES_MAX)
  const view = viewOf(scratch)
  const byLength = Array.from({ length: VLONG_BYTES_MAX + 1 }, (_, length) => scratch.subarray(0, length))
  const words: Words = { high: 0, low: 0 }
  const decode = (cell: CellView, into: Words): boolean => {
    const start = cell.start(Slot.Value)
    const end = cell.end(Slot.Value)
    if (start === end || start + vlongLength(cell.view.getInt8(start)) > end) return false
    readVLong(cell.view, start, into)
    return true
  }
  return {
    decode,
    encode: ({ high, low }) => byLength[writeVLong(view, 0, high, low)]!,
    isCanonical(cell): boolean {
      if (!decode(cell, words)) return false
      const length = writeVLong(view, 0, words.high, words.low)
      return compareSpans(view, 0, length, cell.view, cell.start(Slot.Value), cell.end(Slot.Value)) === 0
    },
  }
}
