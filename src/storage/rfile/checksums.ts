// The meta block `moraine.checksums`: a CRC-32 of every other block's stored bytes, and one of the file's tail.
import { crc32 } from 'node:zlib'
import { newerFormat } from '../../base/errors.js'
import type { VolumeCache } from '../../platform/ports.js'
import { ByteReader } from './byte-reader.js'
import { ByteWriter } from './byte-writer.js'
import { corrupt } from './format.js'

const VERSION = 1
const ENTRY_BYTES = 12

/** Ends the block, just before the meta index. It shows that a file is ours even when the block's name is damaged. */
export const CHECKSUMS_SEAL: Buffer = Buffer.from('MoraineC')

export class ChecksumWriter {
  readonly #entries: ByteWriter = new ByteWriter()

  /** The size of the finished block, which the tail has to state before it can be summed. */
  get blockBytes(): number {
    return 4 + 4 + this.#entries.length + 4 + CHECKSUMS_SEAL.length
  }

  /** In file order. */
  add(offset: number, stored: Buffer): void {
    this.#entries.int64(offset).int32(crc32(stored))
  }

  /** `tail` is the meta index and the trailer. */
  build(tail: Buffer): Buffer {
    const out = new ByteWriter().int32(VERSION).int32(crc32(tail)).bytes(this.#entries.build())
    return out.int32(crc32(out.build())).bytes(CHECKSUMS_SEAL).build()
  }
}

export class Checksums {
  readonly #path: string
  readonly #cache: VolumeCache | undefined
  readonly #offsets: Float64Array
  readonly #sums: Uint32Array

  /** Checks the block itself and the tail. `cache` is told to forget a file with a damaged block. */
  constructor(block: Buffer, tail: Buffer, path: string, cache?: VolumeCache) {
    const sumAt = block.length - CHECKSUMS_SEAL.length - 4
    const intact =
      sumAt >= 0 &&
      block.subarray(sumAt + 4).equals(CHECKSUMS_SEAL) &&
      crc32(block.subarray(0, sumAt)) === block.readUInt32BE(sumAt)
    if (!intact) throw corrupt(path, 'its table of checksums fails its own checksum')

    const input = new ByteReader(block.subarray(0, sumAt), path, 'its table of checksums')
    const version = input.int32()
    if (version > VERSION) throw newerFormat(`The table of checksums in the file ${path}`, version, VERSION)
    if (input.int32() >>> 0 !== crc32(tail)) throw corrupt(path, 'its meta index or trailer fails its checksum')
    const count = Math.floor(input.remaining / ENTRY_BYTES)
    this.#path = path
    this.#cache = cache
    this.#offsets = new Float64Array(count)
    this.#sums = new Uint32Array(count)
    for (let entry = 0; entry < count; entry++) {
      this.#offsets[entry] = input.int64()
      this.#sums[entry] = input.int32()
    }
    input.expectEnd()
  }

  get memoryBytes(): number {
    return this.#offsets.length * ENTRY_BYTES
  }

  verify(offset: number, stored: Buffer): void {
    if (this.matches(offset, stored)) return
    this.#cache?.forget(this.#path)
    throw corrupt(this.#path, `the block at offset ${offset} fails its checksum`)
  }

  matches(offset: number, stored: Buffer): boolean {
    let low = 0
    for (let high = this.#offsets.length; low < high; ) {
      const middle = (low + high) >>> 1
      if (this.#offsets[middle]! < offset) low = middle + 1
      else high = middle
    }
    return this.#offsets[low] === offset && this.#sums[low] === crc32(stored)
  }
}
