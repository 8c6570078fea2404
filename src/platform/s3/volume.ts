import { hasCode, type MoraineError } from '../../base/errors.js'
import { checkPath, checkReadRange, directoryPrefix, fileNotFound, fileTooShort } from '../checks.js'
import type { Clock, Upload, Volume, VolumeEntry } from '../ports.js'
import { Bucket, type BucketSettings } from './bucket.js'
import { copyObject } from './copy.js'
import { listObjects, listUploads } from './listing.js'
import { abortMultipart } from './multipart.js'
import { Removals } from './removals.js'
import { S3Upload } from './upload.js'

const PARTIAL_CONTENT = 206

/** One bucket, or the part of it below `prefix`. It connects on first use. */
export class S3Volume implements Volume {
  readonly #bucket: Bucket
  readonly #root: string
  readonly #removals: Removals

  constructor(settings: BucketSettings & { readonly prefix?: string }, clock: Clock) {
    this.#root = directoryPrefix(settings.prefix ?? '')
    this.#bucket = new Bucket(settings, clock)
    this.#removals = new Removals(this.#bucket)
  }

  async read(path: string, offset: number, length: number): Promise<Buffer> {
    checkReadRange(path, offset, length)
    const key = this.#root + path
    const tooShort = (): MoraineError => fileTooShort(this.#bucket.uri(key), offset + length)
    // HTTP has no empty range.
    if (length === 0) {
      if (offset > (await this.size(path))) throw tooShort()
      return Buffer.alloc(0)
    }
    try {
      const { status, body } = await this.#bucket.request({ method: 'GET', key, range: { offset, length } })
      // A server may ignore the range.
      const bytes = status === PARTIAL_CONTENT ? body : body.subarray(offset, offset + length)
      if (bytes.length !== length) throw tooShort()
      return bytes
    } catch (error) {
      if (hasCode(error, 'NOT_FOUND')) throw fileNotFound(this.#bucket.uri(key))
      throw hasCode(error, 'CORRUPT') ? tooShort() : error
    }
  }

  async size(path: string): Promise<number> {
    const key = this.#key(path)
    const head = async (): Promise<number> =>
      Number((await this.#bucket.request({ method: 'HEAD', key })).headers['content-length'])
    try {
      return await head()
    } catch (error) {
      if (!hasCode(error, 'NOT_FOUND')) throw error
    }
    // The answer to HEAD has no body to say whether it is the file or the bucket that is missing.
    await this.read(path, 0, 1).catch((error: unknown) => hasCode(error, 'CORRUPT') || Promise.reject(error))
    return head()
  }

  async create(path: string): Promise<Upload> {
    return new S3Upload(this.#bucket, this.#key(path))
  }

  /** `source` may be another volume on the same server. */
  async copy(from: string, to: string, sizeBytes: number, source: S3Volume = this): Promise<boolean> {
    if (source.#bucket.service !== this.#bucket.service) return false
    const original = { bucket: source.#bucket, key: source.#key(from) }
    return copyObject(original, { bucket: this.#bucket, key: this.#key(to) }, sizeBytes)
  }

  async *list(directory: string): AsyncIterable<VolumeEntry> {
    for await (const { key, sizeBytes } of listObjects(this.#bucket, this.#root + directoryPrefix(directory))) {
      // Consoles make such keys to stand for folders.
      if (!key.endsWith('/')) yield { path: key.slice(this.#root.length), sizeBytes }
    }
  }

  async remove(path: string): Promise<void> {
    return this.#removals.remove(this.#key(path))
  }

  async discardUploads(directory: string, keep: (path: string) => boolean): Promise<void> {
    const bucket = this.#bucket
    const prefix = this.#root + directoryPrefix(directory)
    for await (const { key, uploadId } of listUploads(bucket, prefix)) {
      if (key.startsWith(prefix) && !keep(key.slice(this.#root.length))) await abortMultipart(bucket, key, uploadId)
    }
  }

  close(): void {
    this.#bucket.close()
  }

  #key(path: string): string {
    checkPath(path)
    return this.#root + path
  }
}
