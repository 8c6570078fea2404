import { once } from 'node:events'
import { Agent, createServer, request, type Server } from 'node:http'
import type { AddressInfo } from 'node:net'

/** Stands before an S3 server on loopback, and holds each request back as a long way would. */
export class DelayingProxy {
  /** The requests for a file's bytes so far. */
  reads = 0
  /** The longest chain of those requests so far, in which each came only after the one before had been answered. */
  trips = 0
  readonly #agent = new Agent({ keepAlive: true })
  readonly #server: Server

  static async start(target: string, delayMs: number): Promise<DelayingProxy> {
    const proxy = new DelayingProxy(new URL(target), delayMs)
    await once(proxy.#server.listen(0, '127.0.0.1'), 'listening')
    return proxy
  }

  private constructor({ hostname, port }: URL, delayMs: number) {
    this.#server = createServer((incoming, outgoing) => {
      const { method, url: path, headers } = incoming
      if (method === 'GET' && headers.range) {
        const trip = this.trips + 1
        this.reads++
        outgoing.on('finish', () => {
          this.trips = Math.max(this.trips, trip)
        })
      }
      setTimeout(() => {
        const sent = request({ hostname, port, method, path, headers, agent: this.#agent }, (answer) =>
          answer.pipe(outgoing.writeHead(answer.statusCode!, answer.headers)),
        )
        incoming.pipe(sent.on('error', () => outgoing.destroy()))
      }, delayMs)
    })
  }

  get endpoint(): string {
    return `http://127.0.0.1:${(this.#server.address() as AddressInfo).port}`
  }

  close(): void {
    this.#server.close()
    this.#server.closeAllConnections()
    this.#agent.destroy()
  }
}
