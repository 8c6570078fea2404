import { compareSpans, copySpan, EMPTY, viewOf } from '../../data/bytes.js'
import { CellBatch, Flag, Slot } from '../../data/cell-batch.js'
import { readVLong, type Words } from '../../data/varint.js'
import { BLOCK_BYTES_MAX, CellFlag, corrupt, ExtendedFlag } from './format.js'

/** A flag byte and the length of an empty value. */
const CELL_BYTES_MIN = 5
const SCRATCH_KEPT_BYTES_MAX: number = 4 * 1024 * 1024
const ADDED_BYTES_MAX = 256
const KNOWN_FLAGS: number = 0x0f | CellFlag.SameTime | CellFlag.Deleted | CellFlag.Extended
const KNOWN_EXTENDED_FLAGS: number = 0x0f | ExtendedFlag.TimeDifference

const enum Copy {
  /** How far `copyWords` may read and write beyond its span. */
  OverrunBytes = 3,
  /** Above this a native copy beats a loop. */
  LoopBytesMax = 192,
}

/** A data block that is decompressed, but not yet decoded. */
export interface UnpackedBlock {
  /** It may hold other blocks too. */
  readonly input: DataView
  readonly start: number
  readonly end: number
  readonly cells: number
}

export function wholeBlock(raw: Buffer, cells: number): UnpackedBlock {
  return { input: viewOf(raw), start: 0, end: raw.length, cells }
}

/** Says what is wrong with a block; `decodeAll` adds where the block is. */
class Malformed extends Error {}

/** Turns data blocks into batches. It checks every length and the order of the keys, so a block may come from anyone. */
export class BlockDecoder {
  // A block does not say how large it is once decoded. Cells are expanded here, then copied to a buffer that just fits.
  #scratch: Buffer = EMPTY
  #scratchView: DataView = viewOf(EMPTY)
  #distinctColumns = true
  /** By how much a cell of the last run grew when its key was spelt out, as a guess at the next. */
  #addedBytes = 32
  readonly #words: Words = { high: 0, low: 0 }

  /** The batch shares no memory with anything else. */
  decode(raw: Buffer, cells: number, path: string, offset: number): CellBatch {
    return this.decodeAll([wholeBlock(raw, cells)], path, offset)
  }

  /** Decodes consecutive blocks into one batch. A fault in any of them is reported at `offset`. With `keysOnly` every value is empty. */
  decodeAll(blocks: readonly UnpackedBlock[], path: string, offset: number, keysOnly = false): CellBatch {
    // A run is not kept, so a little spare room does no harm, and its cells are expanded where they are to stay.
    const isRun = blocks.length > 1 && blocks[0]!.input === blocks[1]!.input
    const kept = this.#scratch
    try {
      let count = 0
      for (const { start, end, cells } of blocks) {
        if (cells < 1 || cells * CELL_BYTES_MIN > end - start) throw new Malformed(`cannot hold ${cells} cells`)
        count += cells
      }
      if (count * Slot.Count * 4 > BLOCK_BYTES_MAX) throw new Malformed('has too many cells')
      const index = new Int32Array(count * Slot.Count)
      this.#distinctColumns = true
      const rawBytes = blocks.at(-1)!.end - blocks[0]!.start
      if (isRun)
        this.#replaceScratch(
          Buffer.allocUnsafeSlow(keysOnly ? this.#addedBytes * count : rawBytes + this.#addedBytes * count),
        )
      let first = 0
      for (const block of blocks) {
        this.#expand(block, index, first, keysOnly)
        first += block.cells * Slot.Count
      }
      const size = index[first - Slot.Count + Slot.End]!
      const bytes = isRun ? this.#scratch.subarray(0, size) : Buffer.allocUnsafeSlow(size)
      if (isRun)
        this.#addedBytes = Math.min(
          ADDED_BYTES_MAX,
          Math.max(0, Math.ceil((keysOnly ? size : size - rawBytes) / count)) + 4,
        )
      else this.#scratch.copy(bytes, 0, 0, size)
      return new CellBatch(bytes, index, count, viewOf(bytes), this.#distinctColumns)
    } catch (error) {
      if (!(error instanceof Malformed || error instanceof RangeError)) throw error
      const problem = error instanceof Malformed ? error.message : 'is cut short'
      throw corrupt(path, `the block at offset ${offset} ${problem}`)
    } finally {
      if (isRun) this.#replaceScratch(kept)
      else if (this.#scratch.length > SCRATCH_KEPT_BYTES_MAX) this.#replaceScratch(EMPTY)
    }
  }

  /** Fills the slots of `index` from `first` on. Reading past the end of the input throws a RangeError. */
  #expand(block: UnpackedBlock, index: Int32Array, first: number, keysOnly: boolean): void {
    const { input } = block
    const inputEnd = block.end | 0
    const end = first + block.cells * Slot.Count
    const words = this.#words
    let out = this.#scratchView
    let capacity = (this.#scratch.length - Copy.OverrunBytes) | 0
    let at = block.start | 0
    let size = first === 0 ? 0 : index[first - Slot.Count + Slot.End]!
    for (let cell = first; cell < end; cell += Slot.Count) {
      const flags = input.getUint8(at++)
      const extended = flags & CellFlag.Extended ? input.getUint8(at++) : 0
      if (flags & ~KNOWN_FLAGS || extended & ~KNOWN_EXTENDED_FLAGS) throw new Malformed('has a cell with unknown flags')
      if (cell === first && (flags | extended) & KNOWN_EXTENDED_FLAGS) throw new Malformed('starts with a partial key')
      // The very first cell stands in for its own predecessor: it copies nothing, and is in order.
      const last = cell === 0 ? 0 : cell - Slot.Count
      let order = cell === 0 ? 1 : 0

      let lastEnd = index[last]!
      for (let field = 0; field < Slot.Value; field++) {
        const lastStart = lastEnd
        lastEnd = index[last + field + 1]!
        index[cell + field] = size
        let shared = 0
        let rest = 0
        if (flags & (1 << field)) shared = lastEnd - lastStart
        else {
          if (extended & (1 << field)) {
            shared = input.getInt8(at++)
            if (shared < 0) {
              at = readVLong(input, at - 1, words)
              shared = words.high === 0 ? words.low : -1
            }
            if (shared < 0 || shared > lastEnd - lastStart) throw new Malformed('has a bad prefix')
          }
          rest = input.getInt8(at++)
          if (rest < 0) {
            at = readVLong(input, at - 1, words)
            rest = words.high === 0 ? words.low : -1
          }
          if (rest < 0 || rest > inputEnd - at) throw new Malformed('has a key that runs past it')
          if (order === 0) order = compareSpans(input, at, at + rest, out, lastStart + shared, lastEnd)
        }
        if (size + shared + rest > capacity) {
          capacity = this.#grow(size, shared + rest)
          out = this.#scratchView
        }
        copyWords(out, lastStart, shared, out, size)
        // The length of the value follows, so the overrun stays within a sound block.
        copyWords(input, at, rest, out, size + shared)
        at += rest
        size += shared + rest
      }

      const lastHigh = index[last + Slot.TimeHigh]!
      const lastLow = index[last + Slot.TimeLow]!
      let high = lastHigh
      let low = lastLow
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
      if (order < 0) throw new Malformed('has keys out of order')
      if (order === 0) {
        this.#distinctColumns = false
        const age = lastHigh - high || (lastLow >>> 0) - (low >>> 0) || index[last + Slot.Flags]! - deleted
        if (age < 0) throw new Malformed('has keys out of order')
      }

      const valueBytes = input.getInt32(at)
      at += 4
      if (valueBytes < 0 || valueBytes > inputEnd - at) throw new Malformed('has a value that runs past it')
      const keptBytes = keysOnly ? 0 : valueBytes
      if (size + keptBytes > capacity) {
        capacity = this.#grow(size, keptBytes)
        out = this.#scratchView
      }
      if (keptBytes + Copy.OverrunBytes <= inputEnd - at) copyWords(input, at, keptBytes, out, size)
      else copySpan(input, at, at + keptBytes, out, size)
      at += valueBytes
      index[cell + Slot.Value] = size
      size += keptBytes
      index[cell + Slot.End] = size
      index[cell + Slot.TimeHigh] = high
      index[cell + Slot.TimeLow] = low
      index[cell + Slot.Flags] = deleted
    }
    if (at !== inputEnd) throw new Malformed('holds more cells than the index says')
  }

  /** Returns the new capacity. */
  #grow(size: number, more: number): number {
    if (size + more > BLOCK_BYTES_MAX) throw new Malformed(`expands to more than ${BLOCK_BYTES_MAX} bytes`)
    const capacity = Math.min(2 * (size + more), BLOCK_BYTES_MAX)
    const grown = Buffer.allocUnsafeSlow(capacity + Copy.OverrunBytes)
    this.#scratch.copy(grown, 0, 0, size)
    this.#replaceScratch(grown)
    return capacity | 0
  }

  #replaceScratch(scratch: Buffer): void {
    this.#scratch = scratch
    this.#scratchView = viewOf(scratch)
  }
}

/** Copies whole words, since a loop over the last few bytes would cost as much as the rest. */
function copyWords(source: DataView, start: number, length: number, target: DataView, at: number): void {
  if (length > Copy.LoopBytesMax) copySpan(source, start, start + length, target, at)
  else
    for (let done = 0; done < length; done += 4) target.setInt32(at + done, source.getInt32(start + done, true), true)
}
