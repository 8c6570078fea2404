import { hasCode, MoraineError } from '../../base/errors.js'
import { checkPath, checkReadRange, directoryPrefix, fileNotFound, fileTooShort } from '../checks.js'
import type { Clock, Upload, Volume, VolumeEntry } from '../ports.js'
import { Bucket, type BucketSettings } from './bucket.js'
import { abortMultipart, S3Upload } from './upload.js'

const PAGE_KEYS_MAX = 1000
const PARTIAL_CONTENT = 206

/** One bucket, or the part of it below `prefix`. It connects on first use. */
export class S3Volume implements Volume {
  readonly #bucket: Bucket
  readonly #root: string

  constructor(settings: BucketSettings & { readonly prefix?: string }, clock: Clock) {
    this.#root = directoryPrefix(settings.prefix ?? '')
    this.#bucket = new Bucket(settings, clock)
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

  /** The first version of the listing call, because the client reads the second's all-digit keys as numbers. */
  async *list(directory: string): AsyncIterable<VolumeEntry> {
    const bucket = this.#bucket
    const prefix = this.#root + directoryPrefix(directory)
    const options = { Delimiter: '', MaxKeys: PAGE_KEYS_MAX, IncludeVersion: false }
    for (let marker = '', more = true; more; ) {
      const page = await bucket.call(prefix, (client) => client.listObjectsQuery(bucket.name, prefix, marker, options))
      more = this.#hasMore(prefix, page.isTruncated === true, page.objects.length)
      for (const { name = '', size = 0 } of page.objects) {
        marker = name
        // Consoles make such keys to stand for folders.
        if (!name.endsWith('/')) yield { path: name.slice(this.#root.length), sizeBytes: size }
      }
    }
  }

  async remove(path: string): Promise<void> {
    try {
      await this.#bucket.request({ method: 'DELETE', key: this.#key(path) })
    } catch (error) {
      if (!hasCode(error, 'NOT_FOUND')) throw error
    }
  }

  async discardUploads(directory: string, keep: (path: string) => boolean): Promise<void> {
    const bucket = this.#bucket
    const prefix = this.#root + directoryPrefix(directory)
    // The client loses the page's own upload id marker, and does not escape the one that it is given.
    for (let key = '', uploadId = '', more = true; more; ) {
      const page = await bucket.call(prefix, (client) =>
        client.listIncompleteUploadsQuery(bucket.name, prefix, key, encodeURIComponent(uploadId), ''),
      )
      more = this.#hasMore(prefix, page.isTruncated, page.uploads.length)
      for (const upload of page.uploads) {
        key = String(upload.key)
        uploadId = String(upload.uploadId)
        if (key.startsWith(prefix) && !keep(key.slice(this.#root.length))) await abortMultipart(bucket, key, uploadId)
      }
    }
  }

  close(): void {
    this.#bucket.close()
  }

  #key(path: string): string {
    checkPath(path)
    return this.#root + path
  }

  #hasMore(prefix: string, truncated: boolean, entries: number): boolean {
    if (!truncated || entries > 0) return truncated
    throw new MoraineError('UNAVAILABLE', `${this.#bucket.service} broke off the list of ${this.#bucket.uri(prefix)}`)
  }
}
