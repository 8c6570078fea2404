import { MoraineError } from '../../base/errors.js'
import { copySpan, EMPTY, viewOf } from '../../data/bytes.js'
import { CellBatch, Flag, Slot } from '../../data/cell-batch.js'
import { VLONG_BYTES_MAX, writeVLong } from '../../data/varint.js'
import { encodeFullKey } from './byte-writer.js'
import { BLOCK_BYTES_MAX, CellFlag, ExtendedFlag, tooLarge } from './format.js'

/** Two flag bytes, two lengths for each key field, a timestamp and the value's length. */
const CELL_OVERHEAD_BYTES_MAX: number = 2 + 4 * 2 * 5 + VLONG_BYTES_MAX + 4
const INDEX_BYTES_PER_CELL: number = Slot.Count * 4
const FULL_BYTES_MAX: number = 32 * 1024 * 1024
const CELL_BYTES_MAX: number = BLOCK_BYTES_MAX - 2 * FULL_BYTES_MAX
/** Long keys that repeat take almost no room in a block, but do once it is decoded. */
const DECODED_RATIO_MAX = 16
const FIRST_BUFFER_BYTES_MAX: number = 1024 * 1024
/** Small blocks lie side by side in a buffer of this size: one of their own would cost more than encoding them. */
const SHARED_BUFFER_BYTES: number = 128 * 1024
const PREFIX_BYTES_MIN = 2

export interface EncodedBlock {
  readonly raw: Buffer
  readonly cells: number
  readonly lastKey: Buffer
}

/** Encodes the cells of one locality group into data blocks, and checks their order. */
export class BlockEncoder {
  readonly #path: string
  readonly #fullBytes: number
  readonly #fullDecodedBytes: number
  /** How many bytes each key field of the cell at hand shares with the last. */
  readonly #shared: Int32Array = new Int32Array(Slot.Value)
  #bytes: Buffer = EMPTY
  #view: DataView = viewOf(EMPTY)
  #size = 0
  #decodedBytes = 0
  #cells = 0
  #blocks = 0
  /** Where the last cell added lies. */
  #last: CellBatch = CellBatch.EMPTY
  #lastCell = 0

  constructor(path: string, blockBytes: number) {
    this.#path = path
    this.#fullBytes = Math.min(blockBytes, FULL_BYTES_MAX)
    this.#fullDecodedBytes = Math.min(blockBytes * DECODED_RATIO_MAX, FULL_BYTES_MAX)
  }

  get empty(): boolean {
    return this.#cells === 0
  }

  get full(): boolean {
    return this.#size > this.#fullBytes || this.#decodedBytes > this.#fullDecodedBytes
  }

  /** Adds cells from `start` until the block is full, and returns the first that it did not add. */
  add(batch: CellBatch, start: number): number {
    let cell = start
    while (cell < batch.count && !this.full) this.#addCell(batch, cell++)
    return cell
  }

  take(): EncodedBlock {
    const block = {
      raw: this.#bytes.subarray(0, this.#size),
      cells: this.#cells,
      lastKey: encodeFullKey(this.#last, this.#lastCell),
    }
    const rest = this.#bytes.subarray(this.#size)
    this.#bytes = rest.length > this.#size ? rest : EMPTY
    this.#view = viewOf(this.#bytes)
    this.#size = 0
    this.#decodedBytes = 0
    this.#cells = 0
    this.#blocks++
    return block
  }

  #addCell(batch: CellBatch, cell: number): void {
    const { view: source, index } = batch
    const at = cell * Slot.Count
    const cellBytes = index[at + Slot.End]! - index[at]!
    if (this.#size + cellBytes + CELL_OVERHEAD_BYTES_MAX > this.#bytes.length) this.#grow(cellBytes)
    const out = this.#view
    const { view: lastSource, index: lastIndex, count: lastCount } = this.#last
    const lastAt = this.#lastCell * Slot.Count
    const relative = this.#cells > 0

    // The flags come first, so each field is measured before any is written.
    let flags = 0
    let extended = 0
    let order = lastCount === 0 ? 1 : 0
    const shared = this.#shared
    for (let field = 0; field < Slot.Value && lastCount > 0; field++) {
      const start = index[at + field]!
      const length = index[at + field + 1]! - start
      const lastStart = lastIndex[lastAt + field]!
      const lastLength = lastIndex[lastAt + field + 1]! - lastStart
      const limit = Math.min(length, lastLength)
      const common = commonPrefix(source, start, lastSource, lastStart, limit)
      if (order === 0) {
        order =
          common < limit
            ? source.getUint8(start + common) - lastSource.getUint8(lastStart + common)
            : length - lastLength
      }
      shared[field] = common
      if (common === length && common === lastLength) flags |= 1 << field
      else if (common >= PREFIX_BYTES_MIN) extended |= 1 << field
    }
    let high = index[at + Slot.TimeHigh]!
    let low = index[at + Slot.TimeLow]!
    const deleted = index[at + Slot.Flags]! & Flag.Deleted
    if (lastCount > 0) {
      const lastHigh = lastIndex[lastAt + Slot.TimeHigh]!
      const lastLow = lastIndex[lastAt + Slot.TimeLow]!
      if (order === 0) {
        order =
          lastHigh - high || (lastLow >>> 0) - (low >>> 0) || (lastIndex[lastAt + Slot.Flags]! & Flag.Deleted) - deleted
      }
      if (order < 0) throw this.#outOfOrder()
      if (!relative) {
        flags = 0
        extended = 0
      } else if (high === lastHigh && low === lastLow) flags |= CellFlag.SameTime
      else {
        extended |= ExtendedFlag.TimeDifference
        high = (high - lastHigh - (low >>> 0 < lastLow >>> 0 ? 1 : 0)) | 0
        low = (low - lastLow) | 0
      }
    }

    let size = this.#size
    out.setUint8(size++, flags | (deleted ? CellFlag.Deleted : 0) | (extended ? CellFlag.Extended : 0))
    if (extended) out.setUint8(size++, extended)
    for (let field = 0; field < Slot.Value; field++) {
      if (flags & (1 << field)) continue
      let start = index[at + field]!
      const end = index[at + field + 1]!
      if (extended & (1 << field)) {
        size = writeVLong(out, size, 0, shared[field]!)
        start += shared[field]!
      }
      size = writeVLong(out, size, 0, end - start)
      copySpan(source, start, end, out, size)
      size += end - start
    }
    if (!(flags & CellFlag.SameTime)) size = writeVLong(out, size, high, low)
    const valueStart = index[at + Slot.Value]!
    const valueEnd = index[at + Slot.End]!
    out.setInt32(size, valueEnd - valueStart)
    copySpan(source, valueStart, valueEnd, out, size + 4)

    this.#size = size + 4 + valueEnd - valueStart
    this.#decodedBytes += cellBytes + INDEX_BYTES_PER_CELL
    this.#cells++
    this.#last = batch
    this.#lastCell = cell
  }

  #grow(cellBytes: number): void {
    if (cellBytes > CELL_BYTES_MAX) throw tooLarge(this.#path, `a cell of more than ${CELL_BYTES_MAX} bytes`)
    const needed = this.#size + cellBytes + CELL_OVERHEAD_BYTES_MAX
    // A block ends with the cell that takes it past its size, so there is room for one more like this one.
    const usual = Math.min(this.#fullBytes + needed, FIRST_BUFFER_BYTES_MAX)
    const wanted = this.#size === 0 ? Math.max(needed, usual) : needed + this.#size
    // Most files of a small tablet have one block.
    const shares = this.#blocks > 0 && wanted * 4 <= SHARED_BUFFER_BYTES
    const grown = Buffer.allocUnsafe(shares ? SHARED_BUFFER_BYTES : wanted)
    this.#bytes.copy(grown, 0, 0, this.#size)
    this.#bytes = grown
    this.#view = viewOf(grown)
  }

  /** The message leaves out the keys, which may be secret. */
  #outOfOrder(): MoraineError {
    return new MoraineError(
      'INVALID_ARGUMENT',
      `A key for the file ${this.#path} is out of order: it sorts before the one written last`,
    )
  }
}

function commonPrefix(a: DataView, aStart: number, b: DataView, bStart: number, limit: number): number {
  let length = 0
  while (length + 4 <= limit && a.getInt32(aStart + length, true) === b.getInt32(bStart + length, true)) length += 4
  while (length < limit && a.getUint8(aStart + length) === b.getUint8(bStart + length)) length++
  return length
}
