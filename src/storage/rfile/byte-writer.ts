import { invalidArgument } from '../../base/errors.js'
import { viewOf } from '../../data/bytes.js'
import { type CellBatch, Flag, Slot } from '../../data/cell-batch.js'
import { VLONG_BYTES_MAX, writeVLong } from '../../data/varint.js'
import type { Region } from './format.js'

/** Writes the format's primitives into a growing buffer. For indexes and meta blocks; cells have their own encoder. */
export class ByteWriter {
  /** See `BatchBuilder.SHAPE_KEEPER`. */
  static readonly SHAPE_KEEPER: ByteWriter = new ByteWriter()

  #bytes: Buffer = Buffer.allocUnsafe(64)
  #view: DataView = viewOf(this.#bytes)
  #length = 0

  get length(): number {
    return this.#length
  }

  build(): Buffer {
    return this.#bytes.subarray(0, this.#length)
  }

  bytes(bytes: Uint8Array): this {
    this.#reserve(bytes.length)
    this.#bytes.set(bytes, this.#length)
    this.#length += bytes.length
    return this
  }

  /** Keeps the low 8 bits. */
  byte(value: number): this {
    this.#reserve(1)
    this.#bytes[this.#length++] = value
    return this
  }

  bool(value: boolean): this {
    return this.byte(Number(value))
  }

  /** Keeps the low 32 bits. */
  int32(value: number): this {
    this.#reserve(4)
    this.#view.setInt32(this.#length, value)
    this.#length += 4
    return this
  }

  int64(value: number): this {
    return this.int32(Math.floor(value / 2 ** 32)).int32(value)
  }

  /** The container's variable-length integer, for a value that is not negative. */
  size(value: number): this {
    if (value < 128) return this.byte(value)
    if (value < 20 * 2 ** 8) return this.byte((value >> 8) - 52).#lowBytes(value, 1)
    if (value < 16 * 2 ** 16) return this.byte((value >> 16) - 88).#lowBytes(value, 2)
    if (value < 8 * 2 ** 24) return this.byte((value >> 24) - 112).#lowBytes(value, 3)
    let length = 4
    while (value >= 2 ** (8 * length - 1)) length++
    return this.byte(length - 129).#lowBytes(value, length)
  }

  string(text: string): this {
    return this.size(Buffer.byteLength(text)).bytes(Buffer.from(text))
  }

  /** Java's modified UTF-8: each UTF-16 code unit on its own. */
  javaString(text: string): this {
    const body = new ByteWriter()
    for (let at = 0; at < text.length; at++) {
      const unit = text.charCodeAt(at)
      if (unit >= 0x800) body.byte(0xe0 | (unit >> 12)).byte(0x80 | ((unit >> 6) & 0x3f))
      else if (unit >= 0x80 || unit === 0) body.byte(0xc0 | (unit >> 6))
      body.byte(unit > 0 && unit < 0x80 ? unit : 0x80 | (unit & 0x3f))
    }
    if (body.length > 0xffff) throw invalidArgument(`A name in a file takes at most 65535 bytes, not ${body.length}`)
    return this.#lowBytes(body.length, 2).bytes(body.build())
  }

  region(region: Region): this {
    return this.size(region.offset).size(region.storedBytes).size(region.rawBytes)
  }

  #lowBytes(value: number, length: number): this {
    for (let byte = length - 1; byte >= 0; byte--) this.byte(Math.floor(value / 256 ** byte) % 256)
    return this
  }

  vlong(high: number, low: number): this {
    this.#reserve(VLONG_BYTES_MAX)
    this.#length = writeVLong(this.#view, this.#length, high, low)
    return this
  }

  #reserve(bytes: number): void {
    if (this.#length + bytes <= this.#bytes.length) return
    const grown = Buffer.allocUnsafe(Math.max(this.#length + bytes, this.#bytes.length * 2))
    this.#bytes.copy(grown, 0, 0, this.#length)
    this.#bytes = grown
    this.#view = viewOf(grown)
  }
}

/** A cell's key in the form that indexes hold. */
export function encodeFullKey(batch: CellBatch, cell: number): Buffer {
  const { index } = batch
  const at = cell * Slot.Count
  const out = new ByteWriter()
  for (let slot: number = Slot.Family; slot <= Slot.Value; slot++) out.vlong(0, index[at + slot]! - index[at]!)
  return out
    .bytes(batch.bytes.subarray(index[at]!, index[at + Slot.Value]!))
    .vlong(index[at + Slot.TimeHigh]!, index[at + Slot.TimeLow]!)
    .bool(batch.has(cell, Flag.Deleted))
    .build()
}
