import { viewOf } from '../../data/bytes.js'
import { CellBatch, Flag, Slot } from '../../data/cell-batch.js'
import { readVLong, vlongLength, type Words } from '../../data/varint.js'
import { BLOCK_BYTES_MAX, corrupt, type Region } from './format.js'

/** Reads the format's primitives from bytes that nobody vouches for. Every fault is a CORRUPT that names the file. */
export class ByteReader {
  readonly bytes: Buffer
  readonly #view: DataView
  readonly #path: string
  readonly #what: string
  readonly #words: Words = { high: 0, low: 0 }
  #at = 0

  constructor(bytes: Buffer, path: string, what: string) {
    this.bytes = bytes
    this.#view = viewOf(bytes)
    this.#path = path
    this.#what = what
  }

  get remaining(): number {
    return this.bytes.length - this.#at
  }

  fault(problem: string): Error {
    return corrupt(this.#path, `${this.#what} ${problem}`)
  }

  expectEnd(): void {
    if (this.remaining > 0) throw this.fault('has bytes left over')
  }

  /** Returns the offset of the bytes skipped. */
  skip(length: number): number {
    if (length < 0 || length > this.remaining) throw this.fault('is cut short')
    this.#at += length
    return this.#at - length
  }

  take(length: number): Buffer {
    return this.bytes.subarray(this.skip(length), this.#at)
  }

  byte(): number {
    return this.#view.getUint8(this.skip(1))
  }

  bool(): boolean {
    const byte = this.byte()
    if (byte > 1) throw this.fault('has a flag that is neither 0 nor 1')
    return byte === 1
  }

  int32(): number {
    return this.#view.getInt32(this.skip(4))
  }

  /** Exact up to 2^53. */
  int64(): number {
    return this.int32() * 2 ** 32 + (this.int32() >>> 0)
  }

  /** Checks a count of items against the bytes left, so that it is safe to allocate for. */
  fitting(count: number, itemBytesMin: number): number {
    if (count < 0 || count * itemBytesMin > this.remaining) throw this.fault(`has an impossible count, ${count}`)
    return count
  }

  /** The container's variable-length integer. It is only used for offsets, sizes and counts, so never negative. */
  size(): number {
    const first = this.#view.getInt8(this.skip(1))
    let value: number
    if (first >= -32) value = first
    else if (first >= -72) value = this.#extend(first + 52, 1)
    else if (first >= -104) value = this.#extend(first + 88, 2)
    else if (first >= -120) value = this.#extend(first + 112, 3)
    else value = first >= -125 ? this.#extend(this.#view.getInt8(this.skip(1)), first + 128) : -1
    if (value < 0 || !Number.isSafeInteger(value)) throw this.fault('has an impossible size')
    return value
  }

  string(): string {
    return this.take(this.size()).toString()
  }

  /** Java's modified UTF-8: each UTF-16 code unit on its own. */
  javaString(): string {
    const bytes = this.take(this.#view.getUint16(this.skip(2)))
    let text = ''
    for (let at = 0; at < bytes.length; ) {
      let unit = bytes[at++]!
      const following = unit >= 0xe0 ? 2 : unit >= 0xc0 ? 1 : 0
      if (following > 0) unit &= 0x3f >> following
      for (let taken = 0; taken < following; taken++) unit = (unit << 6) | ((bytes[at++] ?? 0) & 0x3f)
      text += String.fromCharCode(unit)
    }
    return text
  }

  region(): Region {
    const region = { offset: this.size(), storedBytes: this.size(), rawBytes: this.size() }
    if (Math.max(region.storedBytes, region.rawBytes) > BLOCK_BYTES_MAX) {
      throw this.fault(`lists a block of more than ${BLOCK_BYTES_MAX} bytes`)
    }
    return region
  }

  /** Fills in a cell of a batch index over `bytes` with a full key and an empty value. */
  keyInto(index: Int32Array, cell: number): void {
    const at = cell * Slot.Count
    let length = 0
    for (let slot: number = Slot.Family; slot <= Slot.Value; slot++) {
      const { high, low } = this.#vlong()
      if (high !== 0 || low < length) throw this.fault('has a key with an impossible length')
      length = low
      index[at + slot] = length
    }
    const start = this.skip(length)
    index[at + Slot.Row] = start
    for (let slot: number = Slot.Family; slot <= Slot.Value; slot++) index[at + slot]! += start
    index[at + Slot.End] = start + length
    const time = this.#vlong()
    index[at + Slot.TimeHigh] = time.high
    index[at + Slot.TimeLow] = time.low
    index[at + Slot.Flags] = this.bool() ? Flag.Deleted : 0
  }

  /** A full key, as a batch of one cell. */
  key(): CellBatch {
    const index = new Int32Array(Slot.Count)
    this.keyInto(index, 0)
    return new CellBatch(this.bytes, index, 1)
  }

  #vlong(): Words {
    const start = this.skip(1)
    this.skip(vlongLength(this.#view.getInt8(start)) - 1)
    readVLong(this.#view, start, this.#words)
    return this.#words
  }

  #extend(high: number, bytes: number): number {
    let value = high
    for (let taken = 0; taken < bytes; taken++) value = value * 256 + this.byte()
    return value
  }
}
