import { Readable } from 'node:stream'
import type { ServerInfo } from 'nats'
import { ignore } from '../../base/async.js'
import { messageOf } from '../../base/errors.js'
import { isTlsFailure } from '../cluster/settings.js'
import type { AdapterPorts } from '../cluster/system-ports.js'
import { sleep } from '../time.js'
import type { Interest, NatsConnection } from './connection.js'
import { DialRefused } from './dial.js'
import { survey } from './survey.js'
import { untilUnfit } from './watchdog.js'
import type { Headers } from './wire.js'

/** Low, because it adds to every restart of NATS. Up to as much again is added at random. */
const REDIAL_DELAY_MS = 100

type Dial = (server: string) => Promise<NatsConnection>

export type Status =
  { readonly type: 'disconnected' | 'reconnected' } | { readonly type: 'error'; readonly error: string }

/** Stays connected to one of the servers, and takes its subscriptions along to each new connection. */
export class NatsSession {
  readonly #servers: readonly string[]
  readonly #dial: Dial
  readonly #ports: AdapterPorts
  /** With the function that ends each on the present connection. */
  readonly #interests = new Map<Interest, () => void>()
  readonly #statuses = new Readable({ objectMode: true, read: ignore })
  readonly #closing = new AbortController()
  #connection!: NatsConnection

  static async open(servers: readonly string[], dial: Dial, ports: AdapterPorts): Promise<NatsSession> {
    const session = new NatsSession(servers, dial, ports)
    void session.#stayConnected(await session.#connect())
    return session
  }

  private constructor(servers: readonly string[], dial: Dial, ports: AdapterPorts) {
    this.#servers = servers
    this.#dial = dial
    this.#ports = ports
  }

  /** What the server last connected to says of itself. */
  get info(): ServerInfo {
    return this.#connection.info
  }

  /** Throws between connections. */
  publish(subject: string, bytes: Buffer, reply = '', headers?: Headers): void {
    this.#connection.publish(subject, bytes, reply, headers)
  }

  /** Gives the function that unsubscribes. */
  subscribe(interest: Interest): () => void {
    this.#interests.set(interest, this.#connection.subscribe(interest))
    return () => {
      this.#interests.get(interest)?.()
      this.#interests.delete(interest)
    }
  }

  /** Fails when the connection ends. */
  flush(): Promise<void> {
    return this.#connection.flush()
  }

  /** For one reader. It ends when the session is closed. */
  status(): AsyncIterable<Status> {
    return this.#statuses
  }

  close(): Promise<void> {
    if (!this.#closing.signal.aborted) this.#statuses.push(null)
    this.#closing.abort()
    return this.#connection.close()
  }

  async #stayConnected(first: string): Promise<void> {
    for (let server: string | undefined = first; server !== undefined; ) {
      await this.#use(this.#connection, server)
      this.#report({ type: 'disconnected' })
      server = await this.#reconnect()
      if (server !== undefined) this.#report({ type: 'reconnected' })
    }
  }

  /** Resolves once the connection has ended. */
  async #use(connection: NatsConnection, server: string): Promise<void> {
    const ended = new AbortController()
    void connection.closed().then(() => ended.abort())
    connection.onError = (error) => this.#report({ type: 'error', error })
    await untilUnfit(connection, server, this.#servers, this.#ports.clock, ended.signal)
    ended.abort()
    await connection.close()
  }

  /** Undefined once the session is closed. It goes on after a refusal too, which it reports once for an operator to mend. */
  async #reconnect(): Promise<string | undefined> {
    const { clock, random } = this.#ports
    const { signal } = this.#closing
    let isExplained = false
    const explain = (error: unknown): undefined => {
      if (isExplained || !(error instanceof DialRefused || isTlsFailure(messageOf(error)))) return
      isExplained = true
      this.#report({ type: 'error', error: messageOf(error) })
    }
    for (let delayMs = 0; ; delayMs = REDIAL_DELAY_MS) {
      await sleep(clock, delayMs + REDIAL_DELAY_MS * random.next(), signal).catch(ignore)
      if (signal.aborted) return undefined
      const server = await this.#connect().catch(explain)
      if (server !== undefined) return server
    }
  }

  /** Gives the server that it chose. */
  async #connect(): Promise<string> {
    const { signal } = this.#closing
    let failure: unknown
    for (const server of await this.#candidates()) {
      if (signal.aborted) break
      try {
        this.#connection = await this.#dial(server)
        if (signal.aborted) await this.#connection.close()
        for (const interest of this.#interests.keys()) this.subscribe(interest)
        return server
      } catch (error) {
        failure = error
      }
    }
    throw failure
  }

  /** From a random start, which spreads the processes over the servers. */
  async #candidates(): Promise<readonly string[]> {
    const servers = this.#servers
    if (servers.length === 1) return servers
    const start = Math.floor(this.#ports.random.next() * servers.length)
    const rotated = [...servers.slice(start), ...servers.slice(0, start)]
    return (await survey(rotated, this.#ports.clock, this.#closing.signal)).map(({ server }) => server)
  }

  #report(status: Status): void {
    if (!this.#closing.signal.aborted) this.#statuses.push(status)
  }
}
