import { compareSpans, copySpan, EMPTY, viewOf } from '../../data/bytes.js'
import { CellBatch, Flag, Slot } from '../../data/cell-batch.js'
import { readVLong, type Words } from '../../data/varint.js'
import { BLOCK_BYTES_MAX, CellFlag, corrupt, ExtendedFlag } from './format.js'

/** A flag byte and the length of an empty value. */
const CELL_BYTES_MIN = 5
const SCRATCH_KEPT_BYTES_MAX: number = 4 * 1024 * 1024
const KNOWN_FLAGS: number = 0x0f | CellFlag.SameTime | CellFlag.Deleted | CellFlag.Extended
const KNOWN_EXTENDED_FLAGS: number = 0x0f | ExtendedFlag.TimeDifference

/** Says what is wrong with a block; `decode` adds where the block is. */
class Malformed extends Error {}

/** Turns data blocks into batches. It checks every length and the order of the keys, so a block may come from anyone. */
export class BlockDecoder {
  // A block does not say how large it is once decoded. Cells are expanded here, then copied to a buffer that just fits.
  #scratch: Buffer = EMPTY
  #scratchView: DataView = viewOf(EMPTY)
  readonly #words: Words = { high: 0, low: 0 }

  /** The batch shares no memory with anything else. */
  decode(raw: Buffer, cells: number, path: string, offset: number): CellBatch {
    try {
      if (cells < 1 || cells * CELL_BYTES_MIN > raw.length) throw new Malformed(`cannot hold ${cells} cells`)
      if (cells * Slot.Count * 4 > BLOCK_BYTES_MAX) throw new Malformed('has too many cells')
      const index = new Int32Array(cells * Slot.Count)
      const bytes = Buffer.allocUnsafeSlow(this.#expand(viewOf(raw), index))
      this.#scratch.copy(bytes, 0, 0, bytes.length)
      return new CellBatch(bytes, index, cells)
    } catch (error) {
      if (!(error instanceof Malformed || error instanceof RangeError)) throw error
      const problem = error instanceof Malformed ? error.message : 'is cut short'
      throw corrupt(path, `the block at offset ${offset} ${problem}`)
    } finally {
      if (this.#scratch.length > SCRATCH_KEPT_BYTES_MAX) this.#replaceScratch(EMPTY)
    }
  }

  /** Returns the number of bytes written. Reading past the end of `input` throws a RangeError. */
  #expand(input: DataView, index: Int32Array): number {
    const inputBytes = input.byteLength
    const words = this.#words
    let out = this.#scratchView
    let capacity = this.#scratch.length
    let at = 0
    let size = 0
    let high = 0
    let low = 0
    for (let cell = 0; cell < index.length; cell += Slot.Count) {
      const flags = input.getUint8(at++)
      const extended = flags & CellFlag.Extended ? input.getUint8(at++) : 0
      if (flags & ~KNOWN_FLAGS || extended & ~KNOWN_EXTENDED_FLAGS) throw new Malformed('has a cell with unknown flags')
      if (cell === 0 && (flags | extended) & KNOWN_EXTENDED_FLAGS) throw new Malformed('starts with a partial key')
      // The first cell stands in for its own predecessor: it copies nothing, and is in order.
      const last = cell === 0 ? 0 : cell - Slot.Count
      let order = cell === 0 ? 1 : 0

      for (let field = 0; field < Slot.Value; field++) {
        index[cell + field] = size
        const lastStart = index[last + field]!
        const lastEnd = index[last + field + 1]!
        let shared = 0
        let rest = 0
        if (flags & (1 << field)) shared = lastEnd - lastStart
        else {
          if (extended & (1 << field)) {
            at = readVLong(input, at, words)
            shared = words.low
            if (words.high !== 0 || shared < 0 || shared > lastEnd - lastStart) throw new Malformed('has a bad prefix')
          }
          at = readVLong(input, at, words)
          rest = words.low
          if (words.high !== 0 || rest < 0 || rest > inputBytes - at) throw new Malformed('has a key that runs past it')
          if (order === 0) order = compareSpans(input, at, at + rest, out, lastStart + shared, lastEnd)
        }
        if (size + shared + rest > capacity) {
          capacity = this.#grow(size, shared + rest)
          out = this.#scratchView
        }
        if (shared > 0) copySpan(out, lastStart, lastStart + shared, out, size)
        if (rest > 0) copySpan(input, at, at + rest, out, size + shared)
        at += rest
        size += shared + rest
      }

      const lastHigh = high
      const lastLow = low
      if (!(flags & CellFlag.SameTime)) {
        at = readVLong(input, at, words)
        high = words.high
        low = words.low
        if (extended & ExtendedFlag.TimeDifference) {
          low = (low + lastLow) | 0
          high = (high + lastHigh + (low >>> 0 < lastLow >>> 0 ? 1 : 0)) | 0
        }
      }
      const deleted = flags & CellFlag.Deleted ? Flag.Deleted : 0
      if (order === 0) order = lastHigh - high || (lastLow >>> 0) - (low >>> 0) || index[last + Slot.Flags]! - deleted
      if (order < 0) throw new Malformed('has keys out of order')

      const valueBytes = input.getInt32(at)
      at += 4
      if (valueBytes < 0 || valueBytes > inputBytes - at) throw new Malformed('has a value that runs past it')
      if (size + valueBytes > capacity) {
        capacity = this.#grow(size, valueBytes)
        out = this.#scratchView
      }
      copySpan(input, at, at + valueBytes, out, size)
      at += valueBytes
      index[cell + Slot.Value] = size
      size += valueBytes
      index[cell + Slot.End] = size
      index[cell + Slot.TimeHigh] = high
      index[cell + Slot.TimeLow] = low
      index[cell + Slot.Flags] = deleted
    }
    if (at !== inputBytes) throw new Malformed('holds more cells than the index says')
    return size
  }

  /** Returns the new capacity. */
  #grow(size: number, more: number): number {
    if (size + more > BLOCK_BYTES_MAX) throw new Malformed(`expands to more than ${BLOCK_BYTES_MAX} bytes`)
    const grown = Buffer.allocUnsafeSlow(Math.min(2 * (size + more), BLOCK_BYTES_MAX))
    this.#scratch.copy(grown, 0, 0, size)
    this.#replaceScratch(grown)
    return grown.length
  }

  #replaceScratch(scratch: Buffer): void {
    this.#scratch = scratch
    this.#scratchView = viewOf(scratch)
  }
}
