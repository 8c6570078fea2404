import type { Socket } from 'node:net'
import type { ServerInfo } from 'nats'
import { type Deferred, deferred } from '../../base/async.js'
import { type Headers, type Msg, publishText, subscribeText, WireReader } from './wire.js'

export interface Interest {
  readonly subject: string
  readonly queue?: string | undefined
  /** Neither may throw. */
  onMessage(message: Msg): void
  onRefusal(refusal: Error): void
}

/** Up to this size, a copy costs less than a write in three pieces. It fits Node's pool of buffers. */
const COPIED_BYTES_MAX = 3072
const LINE_BREAK: Buffer = Buffer.from('\r\n')

/** The subject of an operation that the server's error says this user has no permission for. */
export function refusedSubject(error: string, operation: 'Publish' | 'Subscription'): string | undefined {
  const [, refused, subject] = /^Permissions Violation for (\w+) to "(\S+)"/i.exec(error) ?? []
  return refused === operation ? subject : undefined
}

/** One socket to one server, from after its greeting. It does not reconnect. */
export class NatsConnection {
  /** What the server last said of itself. */
  info: ServerInfo
  /** Gets each error that the server reports. */
  onError: ((error: string) => void) | undefined
  readonly #socket: Socket
  readonly #reader = new WireReader({
    onMessage: (id, message) => this.#interests.get(id)?.onMessage(message),
    onControl: (verb, argument) => this.#onControl(verb, argument),
  })
  readonly #interests = new Map<string, Interest>()
  readonly #pongs: Deferred<void>[] = []
  readonly #closed = deferred()
  #subscriptions = 0
  #cause: Error | undefined

  /** The caller passes all that the socket reads to `read`. */
  constructor(socket: Socket, info: ServerInfo) {
    this.#socket = socket
    this.info = info
    socket.on('error', (error) => {
      this.#cause ??= error
    })
    socket.once('close', () => {
      for (const pong of this.#pongs.splice(0)) pong.reject(this.#endedError())
      this.#closed.resolve()
    })
  }

  read(bytes: Buffer): void {
    try {
      this.#reader.read(bytes)
    } catch (error) {
      this.#socket.destroy(error as Error)
    }
  }

  /** Resolves once the server has accepted the login. */
  logIn(login: object): Promise<void> {
    this.#write(`CONNECT ${JSON.stringify(login)}\r\n`)
    return this.flush()
  }

  /** Throws once the connection has ended. `payload` must not change afterwards. */
  publish(subject: string, payload: Buffer, reply: string, headers?: Headers): void {
    if (this.#socket.destroyed) throw this.#endedError()
    const text = publishText(subject, reply, payload.length, headers)
    // The server would end the connection.
    if (text.length - text.indexOf('\n') - 1 + payload.length > this.info.max_payload) {
      throw new Error(`the message is over the server's limit of ${this.info.max_payload} bytes`)
    }
    if (payload.length > COPIED_BYTES_MAX) {
      for (const piece of [Buffer.from(text), payload, LINE_BREAK]) this.#write(piece)
      // At once, so that the server works on it while this process goes on.
      this.#socket.uncork()
      return
    }
    const whole = Buffer.allocUnsafe(text.length + payload.length + LINE_BREAK.length)
    whole.set(payload, whole.write(text, 'latin1'))
    whole.set(LINE_BREAK, text.length + payload.length)
    this.#write(whole)
  }

  /** Gives the function that unsubscribes. */
  subscribe(interest: Interest): () => void {
    const id = String(++this.#subscriptions)
    this.#write(subscribeText(interest.subject, interest.queue, id))
    this.#interests.set(id, interest)
    return () => {
      if (this.#interests.delete(id)) this.#write(`UNSUB ${id}\r\n`)
    }
  }

  /** Resolves once the server has read all that was sent. Fails, with the cause, when the connection ends. */
  flush(): Promise<void> {
    if (this.#socket.destroyed) return Promise.reject(this.#endedError())
    const pong = deferred()
    this.#pongs.push(pong)
    this.#write('PING\r\n')
    return pong.promise
  }

  closed(): Promise<void> {
    return this.#closed.promise
  }

  /** Drops what is unsent, since a paused server would never take it. */
  close(): Promise<void> {
    this.#socket.destroy()
    return this.#closed.promise
  }

  /** What is written in one go shares a system call. */
  #write(bytes: Buffer | string): void {
    const socket = this.#socket
    if (!socket.writable) return
    if (socket.writableCorked === 0) {
      socket.cork()
      void Promise.resolve().then(() => socket.uncork())
    }
    socket.write(bytes)
  }

  #onControl(verb: string, argument: string): void {
    if (verb === 'PING') this.#write('PONG\r\n')
    else if (verb === 'PONG') this.#pongs.shift()?.resolve()
    else if (verb === 'INFO') this.info = JSON.parse(argument)
    else if (verb === '-ERR') this.#onServerError(argument.replace(/^'|'$/g, ''))
    else if (verb !== '+OK') throw new Error(`the server sent ${JSON.stringify(verb.slice(0, 40))}, which is not NATS`)
  }

  #onServerError(error: string): void {
    // After any other, the server ends the connection.
    if (!/^Permissions Violation/i.test(error)) this.#cause = new Error(error)
    const refused = refusedSubject(error, 'Subscription')
    for (const [id, interest] of refused ? this.#interests : []) {
      if (interest.subject !== refused) continue
      this.#interests.delete(id)
      interest.onRefusal(new Error(error))
    }
    this.onError?.(error)
  }

  #endedError(): Error {
    return this.#cause ?? new Error('the connection has ended')
  }
}
