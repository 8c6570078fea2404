// Raw Snappy, decoded only as far as it is wanted, and into memory that is used again. The native package decodes all of
// its input into a new buffer, which for a small block takes longer than all the rest of a look-up.
import { EMPTY, viewOf } from '../../data/bytes.js'

/** The input's buffer must reach this far beyond its data, since short runs are copied in whole words. */
export const SNAPPY_SLACK_BYTES = 16
/** Above this many bytes a native copy beats a loop. */
const LOOP_COPY_BYTES_MAX = 160

/** Its methods throw a RangeError on bad input. */
export class SnappyDecoder {
  /** What has been decoded so far is at the start. */
  readonly bytes: Buffer
  readonly view: DataView
  #input: DataView = viewOf(EMPTY)
  #at = 0
  #end = 0
  #size = 0
  #length = 0

  constructor(lengthMax: number) {
    this.bytes = Buffer.allocUnsafeSlow(lengthMax + SNAPPY_SLACK_BYTES)
    this.view = viewOf(this.bytes)
  }

  /** The input must hold exactly `length` bytes. */
  begin(input: DataView, start: number, end: number, length: number): void {
    let at = start
    let declared = 0
    for (let shift = 0, byte = 0x80; byte > 0x7f; shift += 7) {
      if (at === end || shift > 21) throw malformed()
      byte = input.getUint8(at++)
      declared |= (byte & 0x7f) << shift
    }
    if (declared !== length || length + SNAPPY_SLACK_BYTES > this.bytes.length) throw malformed()
    this.#input = input
    this.#at = at
    this.#end = end
    this.#size = 0
    this.#length = length
  }

  /** Decodes until there are `wanted` bytes, or all. Returns how many there are. */
  decodeTo(wanted: number): number {
    const { bytes, view: to } = this
    const from = this.#input
    const end = this.#end
    const length = this.#length
    const goal = Math.min(wanted, length)
    let at = this.#at
    let size = this.#size
    while (size < goal) {
      const word = from.getInt32(at, true)
      const kind = word & 3
      let count = ((word >>> 2) & 0x3f) + 1
      if (kind === 0) {
        at++
        if (count > 60) {
          const unused = 8 * (64 - count)
          const stated = (from.getInt32(at, true) << unused) >>> unused
          if (stated >= length) throw malformed()
          at += count - 60
          count = (stated + 1) | 0
        }
        if (count > end - at || count > length - size) throw malformed()
        if (count > LOOP_COPY_BYTES_MAX) bytes.set(new Uint8Array(from.buffer, from.byteOffset + at, count), size)
        else copyWords(from, at, to, size, count)
        at += count
      } else {
        let distance = (word >>> 8) & 0xffff
        if (kind === 1) {
          count = ((word >>> 2) & 7) + 4
          distance = ((word & 0xe0) << 3) | (distance & 0xff)
        } else if (kind === 3) distance = from.getInt32(at + 1, true)
        at += kind === 3 ? 5 : kind + 1
        if (distance <= 0 || distance > size || count > length - size || at > end) throw malformed()
        if (distance >= 4) copyWords(to, size - distance, to, size, count)
        else for (let next = size; next < size + count; next++) bytes[next] = bytes[next - distance]!
      }
      size += count
    }
    if (size === length && at !== end) throw malformed()
    this.#at = at
    this.#size = size
    return size
  }
}

/** Copies up to 7 bytes too many. Each word is read after the one before is written, so the spans may overlap. */
function copyWords(from: DataView, start: number, to: DataView, at: number, count: number): void {
  let done = 0
  do {
    to.setInt32(at + done, from.getInt32(start + done, true), true)
    to.setInt32(at + done + 4, from.getInt32(start + done + 4, true), true)
    done += 8
  } while (done < count)
}

function malformed(): RangeError {
  return new RangeError('The Snappy data is malformed')
}
