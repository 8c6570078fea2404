// A server on loopback that gives whatever answers a test wants.
import { once } from 'node:events'
import { createServer, type IncomingHttpHeaders } from 'node:http'
import type { AddressInfo } from 'node:net'
import { buffer } from 'node:stream/consumers'
import { onTestFinished } from 'vitest'
import type { Clock } from '../../src/platform/ports.js'
import type { BucketSettings } from '../../src/platform/s3/bucket.js'
import { S3Volume } from '../../src/platform/s3/volume.js'
import { systemClock } from '../../src/platform/system.js'

export interface Seen {
  readonly method: string
  readonly path: string
  readonly query: URLSearchParams
  readonly headers: IncomingHttpHeaders
  readonly body: Buffer
}

export type Answer = string | [status: number, body: string, headers?: Record<string, string>]
type Answering = (request: Seen) => Answer | Promise<Answer>

export const errorOf = (code: string) => `<Error><Code>${code}</Code><Message>m</Message></Error>`
export const UPLOAD_STARTED = '<InitiateMultipartUploadResult><UploadId>u</UploadId></InitiateMultipartUploadResult>'

export async function mockServer(answer: Answering) {
  const seen: Seen[] = []
  const server = createServer(async (request, response) => {
    const { pathname: path, searchParams: query } = new URL(request.url!, 'http://mock')
    const body = await buffer(request).catch(() => undefined)
    if (!body) return
    seen.push({ method: request.method!, path, query, headers: request.headers, body })
    const given = await answer(seen.at(-1)!)
    const [status, text, headers] = typeof given === 'string' ? [200, given] : given
    response.writeHead(status, { etag: '"e"', ...headers }).end(text)
  })
  await once(server.listen(0, '127.0.0.1'), 'listening')
  onTestFinished(() => {
    server.close()
    server.closeAllConnections()
  })
  return { endpoint: `http://127.0.0.1:${(server.address() as AddressInfo).port}`, seen }
}

export function openVolume(settings: Partial<BucketSettings> & { endpoint: string }, clock: Clock = systemClock) {
  const volume = new S3Volume({ bucket: 'main', accessKey: 'a', secretKey: 's', ...settings }, clock)
  onTestFinished(() => volume.close())
  return volume
}

/** Time passes only when the test says so, or through a wait that `skips` accepts. No other timer ever fires. */
export function steeredClock(skips: (delayMs: number) => boolean = () => false) {
  const clock = {
    ...systemClock,
    atMs: 0,
    waits: [] as number[],
    monotonic: () => clock.atMs,
    after(delayMs: number, callback: () => void) {
      if (!skips(delayMs)) return () => {}
      clock.waits.push(delayMs)
      return systemClock.after(0, () => {
        clock.atMs += delayMs
        callback()
      })
    },
  }
  return clock
}
