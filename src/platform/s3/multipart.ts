import { ignore } from '../../base/async.js'
import { hasCode } from '../../base/errors.js'
import type { Bucket } from './bucket.js'
import { escapeUri } from './xml.js'

export const PARTS_MAX = 10_000
export const PARTS_AT_ONCE = 4
/** Joining the parts takes a server far less time than receiving them. */
const JOIN_SPEED_UP = 100

export async function abortMultipart(bucket: Bucket, key: string, uploadId: string): Promise<void> {
  try {
    await bucket.request({ method: 'DELETE', key, query: `uploadId=${escapeUri(uploadId)}` })
  } catch (error) {
    if (!hasCode(error, 'CLOSED', 'NOT_FOUND')) throw error
  }
}

/** A file that is put together from parts, which may arrive in any order. */
export class Multipart {
  readonly #bucket: Bucket
  readonly #key: string
  readonly #uploadId: string
  readonly #parts: Array<{ part: number; etag: string }> = []

  /** An empty upload that a lost answer leaves behind is for `discardUploads`. */
  static async start(bucket: Bucket, key: string): Promise<Multipart> {
    const headers = { ...bucket.encryptionHeaders }
    const uploadId = await bucket.call(key, (client) => client.initiateNewMultipartUpload(bucket.name, key, headers))
    return new Multipart(bucket, key, String(uploadId))
  }

  private constructor(bucket: Bucket, key: string, uploadId: string) {
    this.#bucket = bucket
    this.#key = key
    this.#uploadId = uploadId
  }

  /** Parts are numbered from 1. */
  queryFor(part: number): string {
    return `partNumber=${part}&uploadId=${escapeUri(this.#uploadId)}`
  }

  record(part: number, etag: string): void {
    this.#parts[part - 1] = { part, etag: etag.replaceAll('"', '') }
  }

  async join(sizeBytes: number): Promise<void> {
    const bucket = this.#bucket
    const key = this.#key
    try {
      await bucket.call(
        key,
        (client) => client.completeMultipartUpload(bucket.name, key, this.#uploadId, this.#parts),
        sizeBytes / JOIN_SPEED_UP,
      )
    } catch (error) {
      // An attempt whose answer was lost may have succeeded. No path is used twice, so a file there is ours.
      const found = await bucket.request({ method: 'HEAD', key }).catch(ignore)
      if (Number(found?.headers['content-length']) !== sizeBytes) throw error
    }
  }

  /** Never fails. */
  abort(): Promise<void> {
    return abortMultipart(this.#bucket, this.#key, this.#uploadId).catch(ignore)
  }
}
