import type { Socket } from 'node:net'
import { abortable, type Deferred, deferred } from '../../base/async.js'
import { fromFailure } from '../../base/codec.js'
import { hasCode, MoraineError, throwIfAborted } from '../../base/errors.js'
import { checkMessage, checkSubject } from '../checks.js'
import type { Bus, RequestOptions, Subscription } from '../ports.js'
import { systemClock } from '../system.js'
import { within } from '../time.js'
import { type Greeting, receiveMessages, sendMessage } from './socket-messages.js'

const UNSENT_BYTES_MAX: number = 256 * 1024 * 1024

/** A client's end of a folder's socket. Like a confined client of NATS, it can only make requests. */
export class AttachedBus implements Bus {
  readonly #socket: Socket
  readonly #pending = new Map<number, Deferred<Buffer>>()
  readonly #greeting = deferred<Greeting | undefined>()
  readonly #lost = deferred()
  #nextId = 0
  #closed = false

  constructor(socket: Socket) {
    this.#socket = socket.unref()
    receiveMessages(socket, (header, payload) => {
      if (header.type === 'greeting') this.#greeting.resolve(header)
      else if (header.type !== 'reply') return
      else if (header.error) this.#pending.get(header.id)?.reject(fromFailure(header.error))
      else this.#pending.get(header.id)?.resolve(payload)
    })
    socket.on('error', (error) => hasCode(error, 'UNSUPPORTED_FORMAT') && this.#greeting.reject(error))
    socket.on('close', () => {
      this.#greeting.resolve(undefined)
      if (!this.#closed) this.#lost.resolve()
      this.#failPending(new MoraineError('UNAVAILABLE', "The folder's owner went away before it answered"))
    })
  }

  /** Undefined if the owner hangs up instead, as it does while it opens, closes or is being repaired. */
  get greeting(): Promise<Greeting | undefined> {
    return this.#greeting.promise
  }

  /** Resolves when the owner has gone. */
  get lost(): Promise<void> {
    return this.#lost.promise
  }

  async request(subject: string, payload: Buffer, { timeoutMs, signal }: RequestOptions): Promise<Buffer> {
    if (this.#closed) throw closedError()
    throwIfAborted(signal)
    checkSubject(subject)
    checkMessage(subject, payload)
    if (!this.#socket.writable) throw new MoraineError('NO_RESPONDER', "The folder's owner has gone")
    if (this.#socket.writableLength > UNSENT_BYTES_MAX)
      throw new MoraineError('NO_RESPONDER', "The folder's owner is not reading its requests")
    const id = this.#nextId++
    const reply = deferred<Buffer>()
    this.#pending.set(id, reply)
    try {
      sendMessage(this.#socket, { type: 'request', id, subject, timeoutMs }, payload)
      return await within(systemClock, timeoutMs, abortable(reply.promise, signal), () => {
        throw new MoraineError('TIMEOUT', `No reply on ${subject} within ${timeoutMs} ms`)
      })
    } finally {
      this.#pending.delete(id)
    }
  }

  serve(): Promise<Subscription> {
    return Promise.reject(requestsOnly())
  }

  publish(): void {
    throw requestsOnly()
  }

  subscribe(): Promise<Subscription> {
    return Promise.reject(requestsOnly())
  }

  close(): void {
    this.#closed = true
    this.#failPending(closedError())
    this.#socket.destroy()
  }

  #failPending(error: MoraineError): void {
    for (const reply of this.#pending.values()) reply.reject(error)
  }
}

function closedError(): MoraineError {
  return new MoraineError('CLOSED', 'The bus is closed')
}

function requestsOnly(): MoraineError {
  return new MoraineError('PERMISSION_DENIED', 'An attached client can only make requests')
}
