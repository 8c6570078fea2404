import { mapConcurrently } from '../../base/async.js'
import { isTransient, MoraineError } from '../../base/errors.js'
import type { Bucket, S3Request } from './bucket.js'
import { S3Refusal } from './errors.js'
import { Multipart, PARTS_AT_ONCE } from './multipart.js'
import { escapeUri } from './xml.js'

/** A part that is copied takes no memory here, so it can be this many times the size of one that is sent. */
const PART_SIZE_FACTOR = 32
const PART_BYTES_MAX: number = 4 * 1024 ** 3

/** A server copies at least this much faster than it would receive the bytes. */
const COPY_SPEED_UP = 10

export interface S3Object {
  readonly bucket: Bucket
  readonly key: string
}

/**
 * Copies an object without its bytes leaving the store. It gives false if the store will not, or if the source is not
 * as expected. Every request names the source's ETag. Otherwise a late copy of one could replace a file that has been
 * verified with whatever the source holds by then.
 */
export async function copyObject(from: S3Object, { bucket, key }: S3Object, sizeBytes: number): Promise<boolean> {
  try {
    const { etag, 'content-length': length } = (await from.bucket.request({ method: 'HEAD', key: from.key })).headers
    if (!etag || Number(length) !== sizeBytes) return false
    const source = {
      'x-amz-copy-source': `/${from.bucket.name}/${from.key.split('/').map(escapeUri).join('/')}`,
      'x-amz-copy-source-if-match': etag,
    }
    const partBytes = Math.min(PART_BYTES_MAX, bucket.partBytes * PART_SIZE_FACTOR)
    const request = { method: 'PUT', key, workBytes: Math.min(sizeBytes, partBytes) / COPY_SPEED_UP } as const
    if (sizeBytes > partBytes) await copyInParts(bucket, { ...request, headers: source }, sizeBytes, partBytes)
    else {
      const headers = { ...source, ...bucket.encryptionHeaders, 'x-amz-metadata-directive': 'REPLACE' }
      await bucket.requestResult({ ...request, headers }, 'CopyObjectResult')
    }
    return true
  } catch (error) {
    if (!(error instanceof S3Refusal) || isTransient(error)) throw error
    if (!error.followsAttempt) return false
    // After false the caller writes this key itself, and a copy that lands late would replace what it has verified.
    throw new MoraineError('UNAVAILABLE', `A copy to ${bucket.uri(key)} may still be under way: ${error.message}`, {
      cause: error,
    })
  }
}

async function copyInParts(bucket: Bucket, request: S3Request, sizeBytes: number, partBytes: number): Promise<void> {
  const multipart = await Multipart.start(bucket, request.key)
  const starts = Array.from({ length: Math.ceil(sizeBytes / partBytes) }, (_, at) => at * partBytes)
  try {
    await mapConcurrently(starts, PARTS_AT_ONCE, async (start, at) => {
      const range = `bytes=${start}-${Math.min(sizeBytes, start + partBytes) - 1}`
      const headers = { ...request.headers, 'x-amz-copy-source-range': range }
      const part = { ...request, query: multipart.queryFor(at + 1), headers }
      multipart.record(at + 1, (await bucket.requestResult<{ ETag: string }>(part, 'CopyPartResult')).ETag)
    })
    await multipart.join(sizeBytes)
  } catch (error) {
    await multipart.abort()
    throw error
  }
}
