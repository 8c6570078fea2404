import { isUtf8 } from 'node:buffer'
import { invalidArgument } from '../base/errors.js'
import { safeLine } from '../base/terminal-text.js'
import { isBytesLike } from '../base/value-checks.js'

/** Raw bytes, or text that stands for its UTF-8 encoding. */
export type BytesLike = string | Uint8Array

export const EMPTY: Buffer = Buffer.alloc(0)

/** Shares the memory of a byte array. */
export function toBytes(value: BytesLike): Buffer {
  if (typeof value === 'string') return value.length === 0 ? EMPTY : Buffer.from(value)
  if (Buffer.isBuffer(value)) return value
  if (isBytesLike(value)) return Buffer.from(value.buffer, value.byteOffset, value.byteLength)
  throw notBytes('The value', value)
}

/** For bytes that are kept, since their owner may use the array again. */
export function copyBytes(value: BytesLike): Buffer {
  if (typeof value === 'string' || !isBytesLike(value)) return toBytes(value)
  if (value.length === 0) return EMPTY
  const copy = Buffer.allocUnsafe(value.length)
  copy.set(value)
  return copy
}

function notBytes(what: string, value: unknown): Error {
  return invalidArgument(`${what} must be a string or a Uint8Array, not ${value === null ? 'null' : typeof value}`)
}

export function viewOf(bytes: Uint8Array): DataView {
  return new DataView(bytes.buffer, bytes.byteOffset, bytes.byteLength)
}

/** The smallest byte string that sorts after `bytes`. */
export function successor(bytes: Uint8Array): Buffer {
  const next = Buffer.allocUnsafe(bytes.length + 1)
  next.set(bytes)
  next[bytes.length] = 0
  return next
}

/** The smallest byte string after all that start with `prefix`, or undefined when there is none. */
export function prefixEnd(prefix: Uint8Array): Buffer | undefined {
  const last = prefix.findLastIndex((byte) => byte !== 0xff)
  if (last < 0) return undefined
  const end = Buffer.from(prefix.subarray(0, last + 1))
  end[last]!++
  return end
}

/** Beyond this many equal bytes a native comparison beats a loop. */
const LOOP_COMPARE_BYTES_MAX = 48

/** The sign of `Buffer.compare`, whose call alone costs more than comparing most keys. */
export function compareBytes(a: Uint8Array, b: Uint8Array): number {
  const shared = Math.min(a.length, b.length)
  for (let at = 0; at < shared; at++) {
    if (a[at] !== b[at]) return a[at]! < b[at]! ? -1 : 1
    if (at === LOOP_COMPARE_BYTES_MAX) return Buffer.compare(a, b)
  }
  return Math.sign(a.length - b.length)
}

/** Whether `next` is `successor(bytes)`. */
export function isSuccessor(next: Uint8Array, bytes: Uint8Array): boolean {
  if (next.length !== bytes.length + 1 || next[bytes.length] !== 0) return false
  for (let at = 0; at < bytes.length; at++) if (next[at] !== bytes[at]) return false
  return true
}

/** Unsigned byte order of two spans, without the cost of a native call. */
export function compareSpans(
  a: DataView,
  aStart: number,
  aEnd: number,
  b: DataView,
  bStart: number,
  bEnd: number,
): number {
  const aLength = aEnd - aStart
  const bLength = bEnd - bStart
  const shared = Math.min(aLength, bLength)
  let at = 0
  for (; at + 4 <= shared; at += 4) {
    const left = a.getUint32(aStart + at)
    const right = b.getUint32(bStart + at)
    if (left !== right) return left < right ? -1 : 1
  }
  for (; at < shared; at++) {
    const difference = a.getUint8(aStart + at) - b.getUint8(bStart + at)
    if (difference !== 0) return difference
  }
  return aLength - bLength
}

/** A quick 32-bit hash for tables in memory. It is no part of any format. */
export function hashBytes(bytes: Uint8Array, start: number, end: number): number {
  let hash = 0
  for (let at = start; at < end; at++) hash = Math.imul(hash ^ bytes[at]!, 0x01000193)
  return hash
}

/** Above this many bytes a native copy beats a loop. */
const LOOP_COPY_BYTES_MAX = 192

export function copySpan(source: DataView, start: number, end: number, target: DataView, at: number): void {
  const length = end - start
  if (length > LOOP_COPY_BYTES_MAX) {
    new Uint8Array(target.buffer, target.byteOffset + at, length).set(
      new Uint8Array(source.buffer, source.byteOffset + start, length),
    )
    return
  }
  let done = 0
  for (; done + 4 <= length; done += 4) target.setInt32(at + done, source.getInt32(start + done, true), true)
  for (; done < length; done++) target.setUint8(at + done, source.getUint8(start + done))
}

/** Printable ASCII as itself, a backslash doubled, and any other byte as `\xNN`. */
export function escapeBytes(bytes: Uint8Array): string {
  let text = ''
  for (const byte of bytes) {
    if (byte === 0x5c) text += '\\\\'
    else if (byte >= 32 && byte <= 126) text += String.fromCharCode(byte)
    else text += `\\x${byte.toString(16).toUpperCase().padStart(2, '0')}`
  }
  return text
}

/** For labels and authorizations, which are shown as text. */
export function showText(bytes: Buffer): string {
  return isUtf8(bytes) ? safeLine(bytes.toString()) : escapeBytes(bytes)
}
