/** Above 32 MiB, the C library maps a buffer by itself: unwritten pages take no memory, and freed ones go back at once. */
const SLAB_BYTES: number = 33 * 1024 * 1024
const ALIGNMENT = 8

/**
 * Memory for the runs of a large memtable, cut from a few buffers. V8 collects its whole heap each time that buffers
 * have grown by about 8 MiB, or by one buffer of any larger size.
 */
export class Slabs {
  readonly #slabBytes: number
  #slab: Buffer | undefined
  #usedBytes = 0

  constructor(slabBytes: number = SLAB_BYTES) {
    this.#slabBytes = slabBytes
  }

  take(bytes: number): Buffer {
    if (bytes * 4 > this.#slabBytes) return Buffer.allocUnsafeSlow(bytes)
    if (!this.#slab || this.#usedBytes + bytes > this.#slab.length) {
      this.#slab = Buffer.allocUnsafeSlow(this.#slabBytes)
      this.#usedBytes = 0
    }
    const start = this.#usedBytes
    this.#usedBytes += Math.ceil(bytes / ALIGNMENT) * ALIGNMENT
    return this.#slab.subarray(start, start + bytes)
  }

  takeIndex(length: number): Int32Array {
    const { buffer, byteOffset } = this.take(length * Int32Array.BYTES_PER_ELEMENT)
    return new Int32Array(buffer, byteOffset, length)
  }
}
