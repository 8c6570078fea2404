import { MoraineError } from '../../base/errors.js'
import { EMPTY } from '../../data/bytes.js'
import { Transport } from './transport.js'

export const HEADER_BYTES = 4

/** Cuts a connection's bytes into frames. It holds only what has arrived, whatever length a header promises. */
export class FrameSplitter {
  readonly #frameBytesMax: number
  #buffer = new Transport(EMPTY, 0)
  #start = 0

  constructor(frameBytesMax: number) {
    this.#frameBytesMax = frameBytesMax
  }

  /** What has arrived and is not yet handed out. */
  get pending(): Buffer {
    return this.#buffer.bytes.subarray(this.#start, this.#buffer.position)
  }

  push(chunk: Buffer): void {
    if (this.#start > 0) {
      const { pending } = this
      this.#buffer = new Transport(pending, pending.length)
      this.#start = 0
    }
    if (this.#buffer.position === 0) this.#buffer = new Transport(chunk, chunk.length)
    else this.#buffer.write(chunk)
  }

  /** The next whole frame, without its header. Its bytes are never reused. */
  next(): Buffer | undefined {
    const { bytes, position } = this.#buffer
    const start = this.#start + HEADER_BYTES
    if (start > position) return undefined
    const length = bytes.readUInt32BE(this.#start)
    if (length > this.#frameBytesMax) {
      const limit = `maxFrameSize is ${this.#frameBytesMax}`
      throw new MoraineError(
        'TOO_LARGE',
        `A frame has ${length} bytes, but ${limit}. Is the client's transport framed?`,
      )
    }
    if (start + length > position) return undefined
    this.#start = start + length
    if (this.#start === position) {
      this.#buffer = new Transport(EMPTY, 0)
      this.#start = 0
    }
    return bytes.subarray(start, start + length)
  }
}
