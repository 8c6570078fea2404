import { ignore } from '../../base/async.js'
import { MoraineError } from '../../base/errors.js'
import { uploadEnded } from '../checks.js'
import type { Upload } from '../ports.js'
import type { Bucket } from './bucket.js'
import { Multipart, PARTS_AT_ONCE, PARTS_MAX } from './multipart.js'

/**
 * Sends a few parts at a time while it gathers the next. All but the last have one size, which some stores insist on.
 * A file that fits in one part costs a single PUT.
 */
export class S3Upload implements Upload {
  readonly #bucket: Bucket
  readonly #key: string
  /** Oldest first. Each is awaited before the parts are joined, so a failure cannot go unseen. */
  readonly #sending: Array<Promise<void>> = []
  #buffered: Buffer[] = []
  #bufferedBytes = 0
  #sizeBytes = 0
  #parts = 0
  #multipart: Multipart | undefined
  #ended = false

  constructor(bucket: Bucket, key: string) {
    this.#bucket = bucket
    this.#key = key
  }

  write(bytes: Buffer): Promise<void> {
    return this.#step(async () => {
      const { partBytes } = this.#bucket
      this.#sizeBytes += bytes.length
      for (let rest = bytes; rest.length > 0; ) {
        const piece = rest.subarray(0, partBytes - this.#bufferedBytes)
        this.#buffered.push(piece)
        this.#bufferedBytes += piece.length
        rest = rest.subarray(piece.length)
        if (this.#bufferedBytes === partBytes) await this.#startPart()
      }
    })
  }

  finish(): Promise<void> {
    return this.#step(async () => {
      if (this.#multipart) {
        if (this.#bufferedBytes > 0) await this.#startPart()
        await Promise.all(this.#sending)
        await this.#multipart.join(this.#sizeBytes)
      } else {
        const headers = this.#bucket.encryptionHeaders
        await this.#bucket.request({ method: 'PUT', key: this.#key, headers, body: this.#takeBuffered() })
      }
      this.#multipart = undefined
      this.#ended = true
    })
  }

  async abort(): Promise<void> {
    const multipart = this.#multipart
    this.#ended = true
    this.#multipart = undefined
    this.#buffered = []
    // A part that arrived after the abort could be kept, and billed, for ever.
    await Promise.allSettled(this.#sending)
    await multipart?.abort()
  }

  /** A failure ends the upload, because going on would leave a hole in the file. */
  async #step(work: () => Promise<void>): Promise<void> {
    if (this.#ended) throw uploadEnded(this.#bucket.uri(this.#key))
    try {
      await work()
    } catch (error) {
      this.#ended = true
      throw error
    }
  }

  #takeBuffered(): Buffer {
    const body = Buffer.concat(this.#buffered)
    this.#buffered = []
    this.#bufferedBytes = 0
    return body
  }

  async #startPart(): Promise<void> {
    const bucket = this.#bucket
    const uri = bucket.uri(this.#key)
    const part = ++this.#parts
    if (part > PARTS_MAX)
      throw new MoraineError('TOO_LARGE', `The file ${uri} has over ${PARTS_MAX} parts. Raise instance.s3.part.size`)
    this.#multipart ??= await Multipart.start(bucket, this.#key)
    if (this.#sending.length === PARTS_AT_ONCE) await this.#sending.shift()
    // It may have been aborted meanwhile, and its bytes dropped.
    if (this.#ended) throw uploadEnded(uri)
    const multipart = this.#multipart
    const sending = bucket
      .request({ method: 'PUT', key: this.#key, query: multipart.queryFor(part), body: this.#takeBuffered() })
      .then(({ headers: { etag } }) => {
        if (!etag) throw new MoraineError('IO_ERROR', `${bucket.service} gave no ETag for a part of ${uri}`)
        multipart.record(part, etag)
      })
    sending.catch(ignore)
    this.#sending.push(sending)
  }
}
