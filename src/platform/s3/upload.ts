import { ignore } from '../../base/async.js'
import { hasCode, MoraineError } from '../../base/errors.js'
import { uploadEnded } from '../checks.js'
import type { Upload } from '../ports.js'
import type { Bucket } from './bucket.js'

const PART_BYTES: number = 8 * 1024 * 1024
const PARTS_MAX = 10_000
/** Parts grow by PART_BYTES after each so many, which lets a file reach 429 GiB. */
const PARTS_PER_SIZE = 1000
/** Joining the parts takes a server far less time than receiving them. */
const JOIN_SPEED_UP = 100

export async function abortMultipart(bucket: Bucket, key: string, uploadId: string): Promise<void> {
  try {
    await bucket.request({ method: 'DELETE', key, query: `uploadId=${encodeURIComponent(uploadId)}` })
  } catch (error) {
    if (!hasCode(error, 'CLOSED', 'NOT_FOUND')) throw error
  }
}

/** Holds one part in memory. A file that fits in one part costs a single PUT. */
export class S3Upload implements Upload {
  readonly #bucket: Bucket
  readonly #key: string
  readonly #parts: Array<{ part: number; etag: string }> = []
  #buffered: Buffer[] = []
  #bufferedBytes = 0
  #sizeBytes = 0
  #uploadId: string | undefined
  #ended = false

  constructor(bucket: Bucket, key: string) {
    this.#bucket = bucket
    this.#key = key
  }

  write(bytes: Buffer): Promise<void> {
    return this.#step(async () => {
      this.#sizeBytes += bytes.length
      for (let rest = bytes; rest.length > 0; ) {
        const partBytes = PART_BYTES * (1 + Math.floor(this.#parts.length / PARTS_PER_SIZE))
        const piece = rest.subarray(0, partBytes - this.#bufferedBytes)
        this.#buffered.push(piece)
        this.#bufferedBytes += piece.length
        rest = rest.subarray(piece.length)
        if (this.#bufferedBytes === partBytes) await this.#sendPart()
      }
    })
  }

  finish(): Promise<void> {
    return this.#step(async () => {
      if (this.#uploadId === undefined) {
        await this.#bucket.request({ method: 'PUT', key: this.#key, body: this.#takeBuffered() })
      } else {
        if (this.#bufferedBytes > 0) await this.#sendPart()
        await this.#join(this.#uploadId)
      }
      this.#uploadId = undefined
      this.#ended = true
    })
  }

  async abort(): Promise<void> {
    const uploadId = this.#uploadId
    this.#ended = true
    this.#uploadId = undefined
    this.#buffered = []
    if (uploadId !== undefined) await abortMultipart(this.#bucket, this.#key, uploadId).catch(ignore)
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

  async #sendPart(): Promise<void> {
    const bucket = this.#bucket
    const key = this.#key
    const part = this.#parts.length + 1
    if (part > PARTS_MAX) throw new MoraineError('TOO_LARGE', `The file ${bucket.uri(key)} has over ${PARTS_MAX} parts`)
    const body = this.#takeBuffered()
    // An empty upload that a lost answer leaves behind is for `discardUploads`.
    this.#uploadId ??= await bucket.call(key, (client) => client.initiateNewMultipartUpload(bucket.name, key, {}))
    const query = `partNumber=${part}&uploadId=${encodeURIComponent(this.#uploadId)}`
    const { etag } = (await bucket.request({ method: 'PUT', key, query, body })).headers
    if (!etag) throw new MoraineError('IO_ERROR', `${bucket.service} gave no ETag for a part of ${bucket.uri(key)}`)
    this.#parts.push({ part, etag: etag.replaceAll('"', '') })
  }

  async #join(uploadId: string): Promise<void> {
    const bucket = this.#bucket
    const key = this.#key
    try {
      await bucket.call(
        key,
        (client) => client.completeMultipartUpload(bucket.name, key, uploadId, this.#parts),
        this.#sizeBytes / JOIN_SPEED_UP,
      )
    } catch (error) {
      // An attempt whose answer was lost may have succeeded. No path is used twice, so a file there is ours.
      const found = await bucket.request({ method: 'HEAD', key }).catch(ignore)
      if (Number(found?.headers['content-length']) !== this.#sizeBytes) throw error
    }
  }
}
