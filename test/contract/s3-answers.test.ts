// Answers that S3 or MinIO may give, and that the real server of the other tests cannot be made to.
import { describe, expect, it } from 'vitest'
import type { S3Volume } from '../../src/platform/s3/volume.js'
import { collect, expectFailure } from './fixture.js'
import { type Answer, errorOf, mockServer, openVolume, UPLOAD_STARTED } from './s3-mock.js'

async function volumeOn(answer: (query: URLSearchParams, method: string) => Answer, retryMs = 0) {
  const { endpoint } = await mockServer(({ query, method }) => answer(query, method))
  return openVolume({ endpoint, retryMs })
}

const list = (inner: string) => `<ListBucketResult>${inner}</ListBucketResult>`
const entry = (key: string) => `<Contents><Key>${key}</Key><Size>1</Size></Contents>`
const more = (token: string) => `<IsTruncated>true</IsTruncated><NextContinuationToken>${token}</NextContinuationToken>`
const paths = async (volume: S3Volume) => (await collect(volume.list(''))).map(({ path }) => path)

describe('The volume on S3', () => {
  it.each([
    ['a web page', '<html><body>Console</body></html>'],
    ['an error', errorOf('InternalError')],
    ['half a page', `<ListBucketResult>${entry('a')}`],
    ['a page that leads nowhere', list('<IsTruncated>true</IsTruncated>')],
    ['a page that leads to itself', list(more('same'))],
  ])('does not take %s for a whole list', async (_, body) => {
    await expectFailure(paths(await volumeOn(() => body)), 'UNAVAILABLE', 'broken list')
  })

  it('lists past a page without entries', async () => {
    const volume = await volumeOn((query) =>
      list(query.get('continuation-token') === '0+/=' ? entry('a') : more('0+/=')),
    )
    expect(await paths(volume)).toEqual(['a'])
  })

  it('decodes keys only if the server encoded them', async () => {
    const keys = entry('a+b%25') + entry(' 007&#34;&amp;')
    expect(await paths(await volumeOn(() => list(keys)))).toEqual(['a+b%25', ' 007"&'])
    expect((await paths(await volumeOn(() => list(`${keys}<EncodingType>url</EncodingType>`))))[0]).toBe('a b%')
  })

  it('aborts an upload whose id looks like a number', async () => {
    const aborted: unknown[] = []
    const volume = await volumeOn((query, method) => {
      if (method === 'DELETE') aborted.push(query.get('uploadId'))
      return '<ListMultipartUploadsResult><Upload><Key>a</Key><UploadId>007</UploadId></Upload></ListMultipartUploadsResult>'
    })
    await volume.discardUploads('', () => false)
    expect(aborted).toEqual(['007'])
  })

  it('does not take an error under the status 200 for a finished upload', async () => {
    const volume = await volumeOn((query, method) => {
      if (query.has('uploads')) return UPLOAD_STARTED
      return method === 'HEAD' ? [404, ''] : method === 'POST' ? ` \n${errorOf('InternalError')}` : ''
    })
    const upload = await volume.create('a')
    await upload.write(Buffer.alloc(8 * 1024 * 1024))
    await expectFailure(upload.finish(), 'UNAVAILABLE', 'InternalError')
  })

  it('tries again when told to slow down', async () => {
    let calls = 0
    expect(
      await paths(await volumeOn(() => (++calls < 3 ? [503, errorOf('SlowDown')] : list(entry('a'))), 60_000)),
    ).toEqual(['a'])
  })

  it.each(['ExpiredToken', 'AuthorizationHeaderMalformed'])('blames the settings for %s', async (code) => {
    await expectFailure((await volumeOn(() => [400, errorOf(code)])).read('a', 0, 1), 'MISCONFIGURED', code)
  })
})
