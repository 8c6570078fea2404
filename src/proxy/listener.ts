import { once } from 'node:events'
import { type AddressInfo, createServer, type Server, type Socket } from 'node:net'
import { createServer as createTlsServer, type TlsOptions } from 'node:tls'
import { ignore } from '../base/async.js'
import { messageOf } from '../base/errors.js'
import { misconfigured } from '../platform/cluster/settings.js'
import type { Clock } from '../platform/ports.js'
import { pacer, sleep } from '../platform/time.js'
import type { Dispatcher, Request } from './dispatcher.js'
import { FrameSplitter } from './wire/frames.js'

const KEEP_ALIVE_MS = 60_000
const CATCH_UP_POLL_MS = 2
const LOOK_AHEAD_BYTES = 65_536

export interface ListenerOptions {
  readonly host: string
  readonly port: number
  readonly tls: TlsOptions | undefined
  readonly frameBytesMax: number
  readonly connectionsMax: number
  readonly clock: Clock
  readonly log: (line: string) => void
}

interface Link {
  readonly socket: Socket
  readonly frames: FrameSplitter
  /** The writer of the last call, if that was an `update`. */
  writer: unknown
  running: boolean
}

/** Serves each connection's calls one after another. It reads nothing while one runs, which holds a fast sender back. */
export class Listener {
  readonly #options: ListenerOptions
  readonly #sockets = new Set<Socket>()
  readonly #links = new Set<Link>()
  #server: Server | undefined

  constructor(options: ListenerOptions) {
    this.#options = options
  }

  async listen(dispatcher: Dispatcher): Promise<AddressInfo> {
    const { host, port, tls, connectionsMax, log } = this.#options
    const sockets = { allowHalfOpen: true, noDelay: true, keepAlive: true, keepAliveInitialDelay: KEEP_ALIVE_MS }
    const serve = (socket: Socket): void => void this.#serve(socket, dispatcher)
    try {
      const server = tls ? createTlsServer({ ...sockets, ...tls }, serve) : createServer(sockets, serve)
      server.maxConnections = connectionsMax
      server.on('connection', (socket: Socket) => {
        this.#sockets.add(socket.on('close', () => this.#sockets.delete(socket)))
      })
      server.on('tlsClientError', (_: Error, socket: Socket) => socket.destroy())
      server.on('drop', () => log(`Refused a connection: maxConnections is ${connectionsMax}`))
      await once(server.listen(port, host), 'listening')
      this.#server = server.on('error', (error) => log(`Cannot accept a connection: ${error.message}`))
      return server.address() as AddressInfo
    } catch (error) {
      throw misconfigured(`The proxy cannot listen on ${host}:${port}: ${messageOf(error)}`, error)
    }
  }

  /**
   * A client with a pool may send a writer's updates on one connection, and its `close` on another. This waits until no
   * update for the writer is in sight on any. False if the time runs out first.
   */
  async catchUp(writer: string, timeoutMs: number): Promise<boolean> {
    const { clock } = this.#options
    const deadline = clock.monotonic() + timeoutMs
    const expects = ({ socket, frames, running, writer: last }: Link): boolean => {
      if (last === writer && (running || socket.readableLength > 0 || frames.pending.length > 0)) return true
      // A connection that runs any other call may be the one that asks.
      return (!running || last !== undefined) && frames.pending.subarray(0, LOOK_AHEAD_BYTES).includes(writer)
    }
    // Two quiet turns in a row: the sockets are polled between them.
    for (let quietTurns = 0; quietTurns < 2; quietTurns++) {
      await clock.yield()
      if (![...this.#links].some(expects)) continue
      if (clock.monotonic() > deadline) return false
      await sleep(clock, CATCH_UP_POLL_MS)
      quietTurns = -1
    }
    return true
  }

  /** Ends every connection at once. */
  close(): void {
    this.#server?.close()
    for (const socket of this.#sockets) socket.destroy()
  }

  async #serve(socket: Socket, dispatcher: Dispatcher): Promise<void> {
    const { frameBytesMax, clock, log } = this.#options
    const link: Link = { socket, frames: new FrameSplitter(frameBytesMax), writer: undefined, running: false }
    const peer = `${socket.remoteAddress}:${socket.remotePort}`
    const pace = pacer(clock, undefined)
    const nextRequest = (): Request | undefined => {
      const frame = link.frames.next()
      return frame && dispatcher.decode(frame)
    }
    this.#links.add(link)
    socket.on('error', ignore)
    try {
      for await (const chunk of socket) {
        link.frames.push(chunk)
        for (let request = nextRequest(); request; request = nextRequest()) {
          link.writer = request.name === 'update' ? request.args.writer : undefined
          link.running = true
          const reply = await request.run()
          if (reply) await new Promise((sent) => socket.write(reply, sent))
          await pace()
          link.running = false
        }
      }
    } catch (error) {
      const isHangUp = /^(E[A-Z]+|ERR_STREAM_PREMATURE_CLOSE)$/.test((error as NodeJS.ErrnoException).code ?? '')
      if (!isHangUp) log(`Closed the connection from ${peer}: ${messageOf(error)}`)
    } finally {
      this.#links.delete(link)
      socket.destroy()
    }
  }
}
