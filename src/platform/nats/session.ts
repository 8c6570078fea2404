import { Readable } from 'node:stream'
import {
  Events,
  type NatsConnection,
  type PublishOptions,
  type ServerInfo,
  type Status,
  type Subscription,
  type SubscriptionOptions,
} from 'nats'
import { ignore } from '../../base/async.js'
import { hasCode, messageOf } from '../../base/errors.js'
import type { AdapterPorts } from '../cluster/system-ports.js'
import { sleep } from '../time.js'
import type { Greeted } from './greeting.js'
import { survey } from './survey.js'
import { untilUnfit } from './watchdog.js'

/** Low, because it adds to every restart of NATS. Up to as much again is added at random. */
const REDIAL_DELAY_MS = 100

/** Connects to one server, with the client's own reconnecting turned off. */
type Dial = (server: string) => Promise<NatsConnection>

interface Interest {
  readonly subject: string
  readonly options: SubscriptionOptions
  current?: Subscription
}

/**
 * Stays connected to one of the servers, through a new connection of the client's each time. The client's own
 * reconnecting does not survive a paused server: it waits for the old socket to drain, and a dial that timed out comes
 * alive when the server does, after which two sockets feed one parser.
 */
export class NatsSession {
  readonly #settings: Greeted
  readonly #dial: Dial
  readonly #ports: AdapterPorts
  readonly #interests = new Set<Interest>()
  readonly #failFlushes = new Set<(error: Error) => void>()
  readonly #statuses = new Readable({ objectMode: true, read: ignore })
  readonly #closing = new AbortController()
  #connection!: NatsConnection

  static async open(settings: Greeted, dial: Dial, ports: AdapterPorts): Promise<NatsSession> {
    const session = new NatsSession(settings, dial, ports)
    void session.#stayConnected(await session.#connect())
    return session
  }

  private constructor(settings: Greeted, dial: Dial, ports: AdapterPorts) {
    this.#settings = settings
    this.#dial = dial
    this.#ports = ports
  }

  /** Undefined between connections. */
  get info(): ServerInfo | undefined {
    return this.#connection.info
  }

  /** Throws between connections. */
  publish(subject: string, bytes: Uint8Array, options?: PublishOptions): void {
    this.#connection.publish(subject, bytes, options)
  }

  subscribe(subject: string, options: SubscriptionOptions): { unsubscribe(): void } {
    const interest: Interest = { subject, options }
    if (!this.#connection.isClosed()) interest.current = this.#connection.subscribe(subject, options)
    this.#interests.add(interest)
    return {
      unsubscribe: () => {
        this.#interests.delete(interest)
        interest.current?.unsubscribe()
      },
    }
  }

  /** Unlike the client's, it fails when the connection ends. */
  flush(): Promise<void> {
    return new Promise<void>((resolve, reject) => {
      this.#failFlushes.add(reject)
      this.#connection
        .flush()
        .then(resolve, reject)
        .finally(() => this.#failFlushes.delete(reject))
    })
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
      for (const fail of this.#failFlushes) fail(new Error('The connection has ended'))
      this.#failFlushes.clear()
      this.#report({ type: Events.Disconnect, data: server })
      server = await this.#reconnect()
      if (server !== undefined) this.#report({ type: Events.Reconnect, data: server })
    }
  }

  /** Resolves once the connection has ended. */
  async #use(connection: NatsConnection, server: string): Promise<void> {
    const ended = new AbortController()
    void connection.closed().then(() => ended.abort())
    let isLameDuck = false
    void this.#followStatus(connection, () => {
      isLameDuck = true
    })
    await untilUnfit(
      connection,
      { server, isLameDuck: () => isLameDuck },
      this.#settings,
      this.#ports.clock,
      ended.signal,
    )
    ended.abort()
    await connection.close()
  }

  async #followStatus(connection: NatsConnection, onLameDuck: () => void): Promise<void> {
    for await (const status of connection.status()) {
      if (status.type === Events.Error) this.#report(status)
      else if (status.type === Events.LDM) onLameDuck()
    }
  }

  /** Undefined once the session is closed. It goes on after a refusal too, which it reports once for an operator to mend. */
  async #reconnect(): Promise<string | undefined> {
    const { clock, random } = this.#ports
    const { signal } = this.#closing
    let isExplained = false
    const explain = (error: unknown): undefined => {
      if (isExplained || !hasCode(error, 'MISCONFIGURED')) return
      isExplained = true
      this.#report({ type: Events.Error, data: messageOf(error) })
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
        for (const interest of this.#interests) {
          interest.current = this.#connection.subscribe(interest.subject, interest.options)
        }
        return server
      } catch (error) {
        // A refusal says more than a server that is down.
        if (!hasCode(failure, 'MISCONFIGURED')) failure = error
      }
    }
    throw failure
  }

  /** From a random start, which spreads the processes over the servers. */
  async #candidates(): Promise<readonly string[]> {
    const { servers } = this.#settings
    if (servers.length === 1) return servers
    const start = Math.floor(this.#ports.random.next() * servers.length)
    const rotated = [...servers.slice(start), ...servers.slice(0, start)]
    return (await survey({ ...this.#settings, servers: rotated }, this.#ports.clock, this.#closing.signal)).map(
      ({ server }) => server,
    )
  }

  #report(status: Status): void {
    if (!this.#closing.signal.aborted) this.#statuses.push(status)
  }
}
