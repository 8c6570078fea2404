// A cached chunk as it lies on the disk: pages, each followed by its CRC-32. A small read checks only the pages that it needs.
import { crc32 } from 'node:zlib'

const SUM_BYTES = 4

export interface PagedChunk {
  /** Without the checksums. */
  readonly length: number
  /** Comes from the chunk's name. With the page's number it starts each checksum, so a page is valid in one place only. */
  readonly seed: number
}

export class Pages {
  readonly #pageBytes: number

  constructor(pageBytes: number) {
    this.#pageBytes = pageBytes
  }

  /** Where the page that holds the byte at `offset` is stored. */
  storedStart(offset: number): number {
    return Math.floor(offset / this.#pageBytes) * (this.#pageBytes + SUM_BYTES)
  }

  /** Where the pages that hold the bytes before `end` stop. */
  storedEnd(chunk: Pick<PagedChunk, 'length'>, end: number): number {
    const pages = Math.ceil(end / this.#pageBytes)
    return Math.min(chunk.length, pages * this.#pageBytes) + pages * SUM_BYTES
  }

  encode(chunk: PagedChunk, bytes: Buffer): Buffer {
    const stored = Buffer.allocUnsafe(this.storedEnd(chunk, chunk.length))
    for (let page = 0, at = 0; at < stored.length; page++) {
      const contents = bytes.subarray(page * this.#pageBytes, (page + 1) * this.#pageBytes)
      stored.set(contents, at)
      at = stored.writeUInt32BE(sumOf(chunk, page, contents), at + contents.length)
    }
    return stored
  }

  /** Copies the chunk's bytes from `start` to `end` out of `stored`, which begins at `storedStart`. False if damaged. */
  decode(chunk: PagedChunk, stored: Buffer, start: number, end: number, target: Buffer, targetStart: number): boolean {
    const pageBytes = this.#pageBytes
    for (let page = Math.floor(start / pageBytes), at = 0; page * pageBytes < end; page++) {
      const base = page * pageBytes
      const sumAt = at + Math.min(pageBytes, chunk.length - base)
      if (sumAt + SUM_BYTES > stored.length) return false
      if (sumOf(chunk, page, stored.subarray(at, sumAt)) !== stored.readUInt32BE(sumAt)) return false
      const from = Math.max(start, base)
      stored.copy(target, targetStart + from - start, at + from - base, Math.min(sumAt, at + end - base))
      at = sumAt + SUM_BYTES
    }
    return true
  }
}

function sumOf({ seed }: PagedChunk, page: number, contents: Buffer): number {
  return crc32(contents, (seed + page) >>> 0)
}
