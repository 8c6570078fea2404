// S3's two listings. The client's own take any page that they cannot read for an empty one, turn some keys and ids into
// numbers, and lose the markers that lead past a page without entries.
import { MoraineError } from '../../base/errors.js'
import { type Bucket, bodyOf } from './bucket.js'
import { elementOf, escapeUri } from './xml.js'

type Query = Readonly<Record<string, string | undefined>>

interface Page {
  readonly IsTruncated?: string
  readonly EncodingType?: string
  readonly Contents?: ReadonlyArray<{ readonly Key: string; readonly Size: string }>
  readonly NextContinuationToken?: string
  readonly Upload?: ReadonlyArray<{ readonly Key: string; readonly UploadId: string }>
  readonly NextKeyMarker?: string
}

export async function* listObjects(bucket: Bucket, prefix: string): AsyncIterable<{ key: string; sizeBytes: number }> {
  const query = { 'list-type': '2', 'encoding-type': 'url', prefix }
  const after = (page: Page): Query => ({ 'continuation-token': page.NextContinuationToken })
  for await (const page of pages(bucket, 'ListBucketResult', query, after)) {
    for (const { Key, Size } of page.Contents ?? []) {
      const key = page.EncodingType === 'url' ? decodeURIComponent(Key.replaceAll('+', ' ')) : Key
      yield { key, sizeBytes: Number(Size) }
    }
  }
}

export async function* listUploads(bucket: Bucket, prefix: string): AsyncIterable<{ key: string; uploadId: string }> {
  // The marker for an upload's id is left out, since versitygw refuses its own. So if a key has several uploads and
  // they straddle two pages, the later ones wait for the next listing.
  const after = (page: Page): Query => ({ 'key-marker': page.NextKeyMarker })
  for await (const page of pages(bucket, 'ListMultipartUploadsResult', { uploads: '', prefix }, after)) {
    for (const { Key, UploadId } of page.Upload ?? []) yield { key: Key, uploadId: UploadId }
  }
}

async function* pages(
  bucket: Bucket,
  element: string,
  first: Query & { readonly prefix: string },
  after: (page: Page) => Query,
): AsyncIterable<Page> {
  const broken = (): MoraineError =>
    new MoraineError('UNAVAILABLE', `${bucket.service} gave a broken list of ${bucket.uri(first.prefix)}`)
  for (let query = queryText(first); ; ) {
    const page = await bucket.call(first.prefix, async (client) => {
      const response = await client.makeRequestAsync({ method: 'GET', bucketName: bucket.name, query })
      const found = elementOf<Page>(await bodyOf(response), element)
      if (found === undefined) throw broken()
      return found
    })
    yield page
    if (page.IsTruncated !== 'true') return
    const next = queryText({ ...first, ...after(page) })
    if (next === query || next === queryText(first)) throw broken()
    query = next
  }
}

function queryText(query: Query): string {
  return Object.entries(query)
    .flatMap(([name, value]) => (value === undefined ? [] : [`${name}=${escapeUri(value)}`]))
    .join('&')
}
