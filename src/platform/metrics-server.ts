// /metrics, /healthz and /readyz. They need no login, and tell nothing of tables or users.
import { once } from 'node:events'
import { createServer } from 'node:http'
import type { AddressInfo } from 'node:net'
import { MoraineError, messageOf } from '../base/errors.js'
import type { MetricsSnapshot } from './metrics.js'
import { prometheusText } from './prometheus.js'

const CONNECTIONS_MAX = 64
const TIMEOUT_MS = 10_000

export interface ListenAddress {
  readonly host: string
  /** 0 takes any free one. */
  readonly port: number
}

export interface Observed {
  /** By the name of each role that runs here. */
  snapshots(): ReadonlyMap<string, MetricsSnapshot>
  isReady(): boolean
}

export interface MetricsServer {
  readonly url: string
  close(): void
}

type Answer = readonly [status: number, body: string]

export const PROBES = new Map<string, (observed: Observed) => Answer>([
  ['/metrics', (observed) => [200, prometheusText(observed.snapshots())]],
  ['/healthz', () => [200, 'alive\n']],
  ['/readyz', (observed) => (observed.isReady() ? [200, 'ready\n'] : [503, 'not ready\n'])],
])

export async function serveMetrics({ host, port }: ListenAddress, observed: Observed): Promise<MetricsServer> {
  const answer = (path: string): Answer =>
    PROBES.get(path)?.(observed) ?? [404, `The paths are ${[...PROBES.keys()].join(', ')}\n`]
  const server = createServer(
    { requestTimeout: TIMEOUT_MS, headersTimeout: TIMEOUT_MS },
    ({ method, url = '' }, response) => {
      const isRead = method === 'GET' || method === 'HEAD'
      const [status, body] = isRead ? answer(url.split('?', 1)[0]!) : [405, 'Only GET and HEAD are served\n']
      response.writeHead(status, { 'content-type': 'text/plain; version=0.0.4; charset=utf-8', allow: 'GET, HEAD' })
      response.end(body)
    },
  )
  server.maxConnections = CONNECTIONS_MAX
  server.timeout = TIMEOUT_MS
  const shownHost = host.includes(':') ? `[${host}]` : host
  await once(server.listen(port, host), 'listening').catch((cause: unknown) => {
    throw new MoraineError('MISCONFIGURED', `Cannot serve metrics on ${shownHost}:${port}: ${messageOf(cause)}`, {
      cause,
    })
  })
  // A failed accept must not end the process.
  server.on('error', () => undefined).unref()
  return {
    url: `http://${shownHost}:${(server.address() as AddressInfo).port}`,
    close() {
      server.close()
      server.closeAllConnections()
    },
  }
}
