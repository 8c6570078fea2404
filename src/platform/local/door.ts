import type { Socket } from 'node:net'
import { ignore } from '../../base/async.js'
import { toFailure } from '../../base/codec.js'
import { invalidArgument, MoraineError } from '../../base/errors.js'
import type { Bus } from '../ports.js'
import { systemClock } from '../system.js'
import { within } from '../time.js'
import { type Header, receiveMessages, sendMessage } from './socket-messages.js'

const VISITORS_MAX = 256
const REQUESTS_PER_VISITOR_MAX = 1024
const FAREWELL_MS = 2000

export interface DoorOptions {
  readonly bus: Bus
  /** Clients reach only the subjects that start with this. */
  readonly subjectPrefix: string
  readonly isServer: boolean
}

/** The owner's end of a folder's socket: it passes the requests of attached clients to the store's bus. */
export class Door {
  readonly #visitors = new Set<Socket>()
  readonly #inHand = new Set<Promise<void>>()
  #options: DoorOptions | undefined

  open(options: DoorOptions): void {
    this.#options = options
  }

  /** Hangs up unless the door is open. */
  admit(socket: Socket): void {
    if (!this.#options || this.#visitors.size >= VISITORS_MAX) return void socket.destroy()
    this.#visitors.add(socket)
    let requests = 0
    const regulate = (): void => {
      if (requests >= REQUESTS_PER_VISITOR_MAX || socket.writableNeedDrain) socket.pause()
      else socket.resume()
    }
    socket.unref().on('drain', regulate)
    socket.on('close', () => this.#visitors.delete(socket))
    receiveMessages(socket, (header, payload) => {
      if (header.type !== 'request') throw invalidArgument('A client may send only requests')
      requests++
      regulate()
      const answered = this.#answer(socket, header, payload).finally(() => {
        this.#inHand.delete(answered)
        requests--
        regulate()
      })
      this.#inHand.add(answered)
    })
    sendMessage(socket, { type: 'greeting', pid: process.pid, isServer: this.#options.isServer })
  }

  /** Refuses new requests, and first answers those in hand, so that their senders learn the outcome. */
  async close(): Promise<void> {
    this.#options = undefined
    const hangUp = (socket: Socket): Promise<void> => new Promise((resolve) => socket.end(resolve))
    const farewell = Promise.all(this.#inHand).then(() => Promise.all([...this.#visitors].map(hangUp)))
    await within(systemClock, FAREWELL_MS, farewell, ignore)
    for (const socket of this.#visitors) socket.destroy()
  }

  async #answer(socket: Socket, request: Extract<Header, { type: 'request' }>, payload: Buffer): Promise<void> {
    const { id, subject, timeoutMs } = request
    try {
      if (!this.#options) throw new MoraineError('NO_RESPONDER', "The folder's owner is closing")
      const { bus, subjectPrefix } = this.#options
      if (!subject.startsWith(subjectPrefix))
        throw new MoraineError('PERMISSION_DENIED', `An attached client cannot use the subject ${subject}`)
      sendMessage(socket, { type: 'reply', id }, await bus.request(subject, payload, { timeoutMs }))
    } catch (error) {
      sendMessage(socket, { type: 'reply', id, error: toFailure(error) })
    }
  }
}
