// What the volume sends to S3, and when.
import dns from 'node:dns'
import { describe, expect, it, onTestFinished, vi } from 'vitest'
import { deferred } from '../../src/base/async.js'
import { Configuration } from '../../src/config/configuration.js'
import { volumeSettings } from '../../src/config/volumes.js'
import { VirtualClock } from '../../src/platform/memory/virtual-clock.js'
import { Metrics } from '../../src/platform/metrics.js'
import { Hedge } from '../../src/platform/s3/hedge.js'
import { sleep } from '../../src/platform/time.js'
import { writeFile } from '../../src/storage/volume-files.js'
import { expectFailure } from './fixture.js'
import { type Answer, errorOf, mockServer, openVolume, type Seen, steeredClock, UPLOAD_STARTED } from './s3-mock.js'

const NEVER = new Promise<never>(() => {})
/** The waits between retries are jittered, so they alone are neither whole nor near a hedge's 200 ms. */
const skippingBackOff = () =>
  steeredClock((delayMs) => !Number.isInteger(delayMs) && Math.abs(delayMs - 200.0001) > 1e-9)

function storing({ method, query }: Seen): Answer {
  if (query.has('uploads')) return UPLOAD_STARTED
  return method === 'POST'
    ? '<CompleteMultipartUploadResult><Location>l</Location><ETag>e</ETag></CompleteMultipartUploadResult>'
    : ''
}

describe('Retries on S3', () => {
  it("back off under SlowDown, go on doing so for the caller's own retries, and keep S3's code", async () => {
    const { endpoint, seen } = await mockServer(() => [503, errorOf('SlowDown')])
    const clock = skippingBackOff()
    const volume = openVolume({ endpoint }, clock)
    await expectFailure(volume.read('a', 0, 1), 'UNAVAILABLE', 'SlowDown')
    expect(seen.length).toBeGreaterThanOrEqual(8)
    expect(seen.length).toBeLessThanOrEqual(12)
    expect(clock.waits.splice(0)[0]).toBeLessThanOrEqual(200)
    await expectFailure(volume.read('a', 0, 1), 'UNAVAILABLE', 'SlowDown')
    expect(Math.min(...clock.waits)).toBeGreaterThanOrEqual(2500)
    expect(new Set(clock.waits).size).toBe(clock.waits.length)
  })

  it.each([
    [400, 'ThrottlingException'],
    [400, 'KMS.ThrottlingException'],
    [403, 'RequestLimitExceeded'],
    [429, 'TooManyRequests'],
    [503, 'SlowDownRead'],
  ])('follow the status %i with %s', async (status, code) => {
    const { endpoint, seen } = await mockServer(() => (seen.length < 3 ? [status, errorOf(code)] : 'x'))
    const metrics = new Metrics()
    expect(String(await openVolume({ endpoint, metrics }, skippingBackOff()).read('a', 0, 1))).toBe('x')
    expect(metrics.snapshot().counters).toEqual({ s3Reads: 3, s3Retries: 2, s3BytesRead: 1 })
  })

  it.each([
    { 'retry-after': '7' },
    { 'retry-after': 'Wed, 01 Jan 2020 00:00:07 GMT', date: 'Wed, 01 Jan 2020 00:00:00 GMT' },
  ])('wait as long as %j says', async (headers) => {
    const { endpoint, seen } = await mockServer(() =>
      seen.length === 1 ? [503, errorOf('SlowDown'), headers as never] : 'x',
    )
    const clock = skippingBackOff()
    await openVolume({ endpoint }, clock).read('a', 0, 1)
    expect([seen.length, Math.floor(clock.atMs / 1000)]).toEqual([2, 7])
  })

  it('send nothing while a long Retry-After runs', async () => {
    const { endpoint, seen } = await mockServer(() => [503, errorOf('SlowDown'), { 'retry-after': '50' }])
    const volume = openVolume({ endpoint }, skippingBackOff())
    for (const path of ['a', 'a', 'b']) await expectFailure(volume.read(path, 0, 1), 'UNAVAILABLE', 'SlowDown')
    expect(seen).toHaveLength(1)
  })

  it('send a stalled read a second time', async () => {
    const stalled = deferred()
    const { endpoint, seen } = await mockServer(() => {
      stalled.resolve()
      return seen.length === 1 ? NEVER : 'x'
    })
    const after = (delayMs: number, callback: () => void) => {
      if (delayMs < 1000) void stalled.promise.then(callback)
      return () => {}
    }
    const metrics = new Metrics()
    expect(String(await openVolume({ endpoint, metrics }, { ...steeredClock(), after }).read('a', 0, 1))).toBe('x')
    expect(metrics.snapshot().counters).toMatchObject({ s3Reads: 2, s3Hedges: 1 })
  })

  it('do not double the load on a store that is slow for everyone', async () => {
    const clock = new VirtualClock()
    const hedge = new Hedge(clock)
    const send = vi.fn(() => sleep(clock, 1000))
    await clock.runUntil(Promise.all(Array.from({ length: 100 }, () => hedge.run(1, send))))
    expect(send).toHaveBeenCalledTimes(110)
  })
})

describe('Uploads to S3', () => {
  it('send four parts at a time, all but the last of one size, and join them in order', async () => {
    const four = deferred()
    let [sending, most] = [0, 0]
    const { endpoint, seen } = await mockServer(async (request) => {
      if (request.method !== 'PUT') return storing(request)
      most = Math.max(most, ++sending)
      if (sending === 4) four.resolve()
      await four.promise
      sending--
      return [200, '', { etag: `"of${request.query.get('partNumber')}"` }]
    })
    const volume = openVolume({ endpoint, partBytes: 10 })
    await writeFile({ volume, path: 'a' }, [Buffer.alloc(7), Buffer.alloc(50), Buffer.alloc(6)])
    const sizes = seen.filter(({ method }) => method === 'PUT').map(({ body }) => body.length)
    expect([most, sizes.sort((a, b) => b - a)]).toEqual([4, [10, 10, 10, 10, 10, 10, 3]])
    expect(String(seen.at(-1)!.body).match(/of\d/g)).toEqual([1, 2, 3, 4, 5, 6, 7].map((part) => `of${part}`))
  })

  it('never join the parts if one has failed', async () => {
    const { endpoint, seen } = await mockServer((request) =>
      request.query.get('partNumber') === '2' ? [403, errorOf('AccessDenied')] : storing(request),
    )
    const volume = openVolume({ endpoint, partBytes: 10 })
    await expectFailure(writeFile({ volume, path: 'a' }, [Buffer.alloc(25)]), 'MISCONFIGURED', 'AccessDenied')
    expect(seen.map(({ method }) => method).filter((method) => method !== 'PUT')).toEqual(['POST', 'DELETE'])
  })

  it('ask for encryption in each request that starts an object, and in no other', async () => {
    const { endpoint, seen } = await mockServer((request) => {
      if (request.method === 'HEAD') return [200, '', { 'content-length': '5' }]
      return request.headers['x-amz-copy-source']
        ? '<CopyObjectResult><ETag>e</ETag></CopyObjectResult>'
        : storing(request)
    })
    const volume = openVolume({ endpoint, partBytes: 10, encryption: { method: 'aws:kms', keyId: 'k' } })
    await writeFile({ volume, path: 'small' }, [Buffer.alloc(5)])
    await writeFile({ volume, path: 'large' }, [Buffer.alloc(15)])
    await volume.copy('small', 'copy', 5)
    const asking = seen.filter(({ headers }) => headers['x-amz-server-side-encryption'] === 'aws:kms')
    expect(asking.map(({ method, path }) => `${method} ${path}`)).toEqual([
      'PUT /main/small',
      'POST /main/large',
      'PUT /main/copy',
    ])
    expect(asking.map(({ headers }) => headers['x-amz-server-side-encryption-aws-kms-key-id'])).toEqual(['k', 'k', 'k'])
  })

  it('leave a refused copy to the caller only if no earlier attempt may still land', async () => {
    const answers: Answer[] = [
      [403, errorOf('AccessDenied')],
      [500, errorOf('InternalError')],
      [412, errorOf('PreconditionFailed')],
    ]
    const { endpoint } = await mockServer(({ method }) =>
      method === 'HEAD' ? [200, '', { 'content-length': '5' }] : answers.shift()!,
    )
    const volume = openVolume({ endpoint }, skippingBackOff())
    expect(await volume.copy('a', 'b', 5)).toBe(false)
    await expectFailure(volume.copy('a', 'c', 5), 'UNAVAILABLE', 'may still be under way')
  })

  it('do not take an error under the status 200 for a finished copy', async () => {
    const { endpoint } = await mockServer(({ method }) =>
      method === 'HEAD' ? [200, '', { 'content-length': '5' }] : errorOf('InternalError'),
    )
    await expectFailure(openVolume({ endpoint, retryMs: 0 }).copy('a', 'b', 5), 'UNAVAILABLE', 'InternalError')
  })
})

describe('Deletes on S3', () => {
  const keysIn = (body: Buffer) => [...String(body).matchAll(/<Key>(.*?)<\/Key>/g)].map(([, key]) => key!)

  it('go in batches of 1,000, and one that is refused fails alone', async () => {
    const { endpoint, seen } = await mockServer(({ method, body }) => {
      if (method === 'DELETE') return [403, errorOf('AccessDenied')]
      const gone = keysIn(body).filter((key) => key !== '7')
      return `<DeleteResult>${gone.map((key) => `<Deleted><Key>${key}</Key></Deleted>`).join('')}</DeleteResult>`
    })
    const volume = openVolume({ endpoint })
    const outcomes = await Promise.allSettled(Array.from({ length: 1500 }, (_, at) => volume.remove(String(at))))
    expect(outcomes.flatMap(({ status }, at) => (status === 'rejected' ? [at] : []))).toEqual([7])
    expect(seen.map(({ body }) => keysIn(body).length).sort((a, b) => a - b)).toEqual([0, 500, 1000])
  })

  it('go singly to a server that takes no batches', async () => {
    const { endpoint, seen } = await mockServer(({ method }) =>
      method === 'POST' ? [501, errorOf('NotImplemented')] : [204, ''],
    )
    const volume = openVolume({ endpoint })
    for (const paths of ['ab', 'cd']) await Promise.all([...paths].map((path) => volume.remove(path)))
    expect(seen.map(({ method }) => method)).toEqual(['POST', 'DELETE', 'DELETE', 'DELETE', 'DELETE'])
  })
})

describe('Virtual-host addressing', () => {
  it("puts the bucket's name before the host's", async () => {
    const { endpoint, seen } = await mockServer(() => 'x')
    // The name must lead to the mock, and never to a name server.
    const toLoopback = (_name: string, { all }: dns.LookupOptions, found: (...result: unknown[]) => void) =>
      all ? found(null, [{ address: '127.0.0.1', family: 4 }]) : found(null, '127.0.0.1', 4)
    const lookup = vi.spyOn(dns, 'lookup').mockImplementation(toLoopback as never)
    onTestFinished(() => lookup.mockRestore())
    const named = endpoint.replace('127.0.0.1', 'localhost')
    await openVolume({ endpoint: named, addressing: 'virtual-host', retryMs: 0 }).read('a/b', 0, 1)
    expect([seen[0]!.headers.host, seen[0]!.path]).toEqual([`main.${new URL(named).host}`, '/a/b'])
    expect(() => openVolume({ endpoint, addressing: 'virtual-host' })).toThrow('has no host name')
  })
})

describe('The settings of S3', () => {
  const settingsOf = (own: Record<string, string>) => {
    const site = { endpoint: 'http://127.0.0.1:1', 'access.key': 'a', 'secret.key': 's', ...own }
    const named = Object.entries(site).map(([name, value]) => [`instance.s3.${name}`, value])
    return volumeSettings(new Configuration(Object.fromEntries(named)), {}, ['s3://main'])
  }

  it("give every bucket the site's encryption, unless it names its own", () => {
    const buckets = 'http://a:s@127.0.0.1/one,http://a:s@127.0.0.1/two?encryption=AES256&addressing=virtual-host'
    const kms = { method: 'aws:kms', keyId: 'k' }
    expect(settingsOf({ encryption: 'aws:kms', 'encryption.key': 'k', buckets })).toMatchObject({
      s3: { encryption: kms },
      buckets: {
        one: { encryption: kms, addressing: 'path' },
        two: { encryption: { method: 'AES256', keyId: undefined }, addressing: 'virtual-host' },
      },
    })
  })

  it.each([
    [{ 'encryption.key': 'k' }, 'needs instance.s3.encryption=aws:kms'],
    [{ 'part.size': '1M' }, 'from 5M to 1G'],
    [{ buckets: 'http://a:s@127.0.0.1/one?encryption=yes' }, 'instance.s3.encryption'],
    [{ buckets: 'http://127.0.0.1/one' }, 'Item 1'],
    [{ credentials: 'web-identity' }, 'AWS_WEB_IDENTITY_TOKEN_FILE'],
  ])('refuse %j', (own, message) => {
    expect(() => settingsOf(own)).toThrow(message)
  })
})
