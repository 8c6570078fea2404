import { invalidArgument } from '../../base/errors.js'
import { EMPTY } from '../../data/bytes.js'

/** Below this, a loop beats a call into the runtime. */
const SHORT_BYTES = 32

/** One frame, as Thrift's protocols read or write it. What is read shares the frame's memory. */
export class Transport {
  bytes: Buffer
  position: number

  constructor(bytes: Buffer, position: number) {
    this.bytes = bytes
    this.position = position
  }

  /** Passes over that many bytes, and gives the position of the first. */
  take(length: number): number {
    const start = this.position
    if (length < 0 || start + length > this.bytes.length)
      throw invalidArgument('A value runs past the end of its frame')
    this.position = start + length
    return start
  }

  /** Makes room for that many bytes, and gives the position of the first. It may replace `bytes`. */
  reserve(length: number): number {
    const start = this.position
    this.position = start + length
    if (this.position > this.bytes.length) {
      const larger = Buffer.allocUnsafe(Math.max(this.position, 2 * this.bytes.length))
      this.bytes.copy(larger, 0, 0, start)
      this.bytes = larger
    }
    return start
  }

  read(length: number): Buffer {
    return length === 0 ? EMPTY : this.bytes.subarray(this.take(length), this.position)
  }

  readString(length: number): string {
    return this.bytes.toString('utf8', this.take(length), this.position)
  }

  readByte(): number {
    return (this.bytes[this.take(1)]! << 24) >> 24
  }

  readI16(): number {
    return this.bytes.readInt16BE(this.take(2))
  }

  readI32(): number {
    return this.bytes.readInt32BE(this.take(4))
  }

  readDouble(): number {
    return this.bytes.readDoubleBE(this.take(8))
  }

  write(source: Uint8Array): void {
    const start = this.reserve(source.length)
    const { bytes } = this
    if (source.length > SHORT_BYTES) bytes.set(source, start)
    else for (let at = 0; at < source.length; at++) bytes[start + at] = source[at]!
  }

  writeByte(byte: number): void {
    const at = this.reserve(1)
    this.bytes[at] = byte
  }

  /** Thrift's protocols call it, for the sake of clients. */
  setCurrSeqId(): void {}
}
