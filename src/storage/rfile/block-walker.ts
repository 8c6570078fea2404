import type { BatchBuilder } from '../../data/batch-builder.js'
import { bisect, compareCellToKey } from '../../data/batch-search.js'
import { copySpan, EMPTY, viewOf } from '../../data/bytes.js'
import { CellBatch, Flag, Slot } from '../../data/cell-batch.js'
import type { Key } from '../../data/key.js'
import { readVLong, type Words } from '../../data/varint.js'
import { CellFlag, ExtendedFlag, SNAPPY_FRAME_BYTES } from './format.js'
import { type Marks, RAW_BLOCK_BYTES_MAX, type RawBlock } from './raw-block.js'
import { SMALL_BLOCK_BYTES_MAX } from './small-block.js'
import { SnappyDecoder } from './snappy.js'

/** Between the bytes of two fields lie at most the flags and two lengths, or a timestamp and a length. */
const FRAMING_BYTES_MAX = 32
const DECODE_STEP_BYTES = 256
/** Each byte of a cell is spelt out somewhere in its block, so neither a field nor a key is longer than the block. */
const FIELD_BYTES: number = RAW_BLOCK_BYTES_MAX
const words: Words = { high: 0, low: 0 }

/**
 * Steps through a data block, and decompresses no more of it than it has reached. It checks lengths but not the order
 * of keys, so the block must have passed a checksum. It throws a RangeError if the block is malformed.
 */
export class BlockWalker {
  /** One cell: the key at hand, without its value. Each step overwrites it. */
  readonly key: CellBatch = new CellBatch(
    Buffer.allocUnsafeSlow(Slot.Value * FIELD_BYTES),
    new Int32Array(Slot.Count),
    1,
  )
  readonly #snappy: SnappyDecoder = new SnappyDecoder(SMALL_BLOCK_BYTES_MAX)
  /** Each field at hand also lies in the key's buffer at its slot times `FIELD_BYTES`, which for the row is its place. */
  readonly #lengths: Int32Array = new Int32Array(Slot.Value)
  #bytes: Buffer = EMPTY
  #view: DataView = viewOf(EMPTY)
  #start = 0
  #at = 0
  #end = 0
  /** Up to here the bytes are decompressed, with the framing that follows. */
  #ready = 0
  #valueStart = 0

  /** Where the cell at hand ends. */
  get cellEnd(): number {
    return this.#at
  }

  /** Moves to the block's first cell that is not before `start`. False if there is none. */
  seek(block: RawBlock, start: Key | undefined): boolean {
    const { isSnappy, marks } = block
    const snappy = this.#snappy
    if (isSnappy) snappy.begin(block.view, block.start + SNAPPY_FRAME_BYTES, block.end, block.rawBytes)
    this.#bytes = isSnappy ? snappy.bytes : block.bytes
    this.#view = isSnappy ? snappy.view : block.view
    this.#start = isSnappy ? 0 : block.start
    this.#at = this.#start
    this.#end = this.#start + block.rawBytes
    this.#ready = isSnappy ? 0 : this.#end
    for (let field = 0; field < Slot.Value; field++) this.#lengths[field] = 0
    // No row has this length, so the first step puts the whole key together.
    this.key.index[Slot.Family] = -1
    this.key.index[Slot.TimeHigh] = 0
    this.key.index[Slot.TimeLow] = 0
    if (!start) return this.next()
    const matched = marks ? this.#resume(marks, start) : -1
    let found = this.#advance(matched === start.row.length ? undefined : start.row, Math.max(0, matched))
    if (!start.opensRow) while (found && compareCellToKey(this.key, 0, start) < 0) found = this.next()
    return found
  }

  next(): boolean {
    return this.#advance(undefined, 0)
  }

  /** Adds the cell at hand, with its value. */
  addTo(out: BatchBuilder): void {
    if (this.#at > this.#ready) this.#ready = this.#decodeTo(this.#at)
    out.addWithSpan(this.key, 0, this.#view, this.#valueStart, this.#at)
  }

  /**
   * Moves to the next cell, or given `row` to the next whose row is not before that. The rows on the way are not put
   * together: it is enough to know how much of each has `matched` the one sought.
   */
  #advance(row: Buffer | undefined, matchedSoFar: number): boolean {
    const bytes = this.#bytes
    const view = this.#view
    const end = this.#end
    const lengths = this.#lengths
    const { index, view: fields } = this.key
    let sought = row
    let matched = matchedSoFar
    let at = this.#at
    let ready = this.#ready
    let high = index[Slot.TimeHigh]!
    let low = index[Slot.TimeLow]!
    let allChanged = 0
    while (at < end) {
      if (at >= ready) ready = this.#decodeTo(at)
      const flags = view.getUint8(at++)
      if (at === this.#start + 1 && flags & 0x0f) throw malformed()
      const extended = flags & CellFlag.Extended ? view.getUint8(at++) : 0
      allChanged |= ~flags
      for (let field = 0, changed = ~flags & 0x0f; changed !== 0; field++, changed >>= 1) {
        if ((changed & 1) === 0) continue
        let shared = 0
        if (extended & (1 << field)) {
          shared = view.getInt8(at++)
          if (shared < 0) {
            at = readVLong(view, at - 1, words)
            shared = words.high === 0 ? words.low : -1
          }
        }
        let rest = view.getInt8(at++)
        if (rest < 0) {
          at = readVLong(view, at - 1, words)
          rest = words.high === 0 ? words.low : -1
        }
        if (shared < 0 || shared > lengths[field]! || rest < 0 || rest > end - at) throw malformed()
        if (at + rest > ready) ready = this.#decodeTo(at + rest)
        const length = shared + rest
        lengths[field] = length
        if (field === Slot.Row && sought && shared <= matched) {
          const common = Math.min(length, sought.length)
          const shift = at - shared
          matched = shared
          while (matched < common && bytes[shift + matched] === sought[matched]) matched++
          if (matched < common ? bytes[shift + matched]! > sought[matched]! : length >= sought.length) {
            for (let byte = 0; byte < shared; byte++) fields.setUint8(byte, sought[byte]!)
            sought = undefined
          }
        }
        if (field !== Slot.Row || !sought) copySpan(view, at, at + rest, fields, field * FIELD_BYTES + shared)
        at += rest
      }

      if (!(flags & CellFlag.SameTime)) {
        at = readVLong(view, at, words)
        if (extended & ExtendedFlag.TimeDifference) {
          const sum = (low + words.low) | 0
          high = (high + words.high + (sum >>> 0 < low >>> 0 ? 1 : 0)) | 0
          low = sum
        } else {
          high = words.high
          low = words.low
        }
      }
      const valueBytes = view.getInt32(at)
      at += 4
      if (valueBytes < 0 || valueBytes > end - at) throw malformed()
      at += valueBytes
      if (sought) continue
      this.#valueStart = at - valueBytes
      this.#at = at
      this.#ready = ready
      index[Slot.TimeHigh] = high
      index[Slot.TimeLow] = low
      index[Slot.Flags] = flags & CellFlag.Deleted ? Flag.Deleted : 0
      if (allChanged & 0x0e || index[Slot.Family] !== lengths[Slot.Row]) this.#assemble()
      return true
    }
    this.#at = at
    return false
  }

  /** Makes the raw bytes up to `at` ready, with the framing that follows. Returns how far it need not be asked again. */
  #decodeTo(at: number): number {
    const ready = this.#snappy.decodeTo(at + DECODE_STEP_BYTES)
    return ready === this.#end ? ready : ready - FRAMING_BYTES_MAX
  }

  /** Puts the column behind the row. */
  #assemble(): void {
    const { view, index } = this.key
    const lengths = this.#lengths
    let size = lengths[Slot.Row]!
    for (let field: number = Slot.Family; field < Slot.Value; field++) {
      index[field] = size
      copySpan(view, field * FIELD_BYTES, field * FIELD_BYTES + lengths[field]!, view, size)
      size += lengths[field]!
    }
    index[Slot.Value] = size
    index[Slot.End] = size
  }

  /** Makes the last mark before `start` the key at hand. Returns how much of its row matches, or -1 without such a mark. */
  #resume({ keys, ends }: Marks, start: Key): number {
    const mark = bisect(0, keys.count, (each) => compareCellToKey(keys, each, start) >= 0) - 1
    if (mark < 0) return -1
    const { bytes, view, index } = keys
    const at = mark * Slot.Count
    for (let field = 0; field < Slot.Value; field++) {
      this.#lengths[field] = index[at + field + 1]! - index[at + field]!
      copySpan(view, index[at + field]!, index[at + field + 1]!, this.key.view, field * FIELD_BYTES)
    }
    this.key.index[Slot.TimeHigh] = index[at + Slot.TimeHigh]!
    this.key.index[Slot.TimeLow] = index[at + Slot.TimeLow]!
    this.#at = ends[mark]!
    const common = Math.min(start.row.length, this.#lengths[Slot.Row]!)
    let matched = 0
    while (matched < common && bytes[index[at]! + matched] === start.row[matched]) matched++
    return matched
  }
}

function malformed(): RangeError {
  return new RangeError('The block is malformed')
}
