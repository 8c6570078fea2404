import type { Msg } from 'nats'
import { ignore } from '../../base/async.js'
import { randomId } from '../ids.js'
import { MESSAGE_BYTES_MAX } from '../ports.js'
import {
  Assembly,
  type Hold,
  numberHeader,
  OFFSET,
  REFUSED,
  SIZE,
  TRANSFER,
  type TransferMemory,
  transferSubject,
} from './chunks.js'
import { bytesOf, isInbox, type NatsLink, NO_BYTES } from './link.js'

type Handler = (payload: Buffer) => Promise<Buffer>

/** The serving side of the protocol in chunks.ts, for one subject. */
export class Responder {
  readonly #link: NatsLink
  readonly #memory: TransferMemory
  readonly #subject: string
  readonly #handler: Handler

  constructor(link: NatsLink, memory: TransferMemory, subject: string, handler: Handler) {
    this.#link = link
    this.#memory = memory
    this.#subject = subject
    this.#handler = handler
  }

  onRequest(message: Msg): void {
    // A requester could otherwise have us publish, with our rights, to a subject of its choice.
    if (!isInbox(message.reply)) return
    const sizeBytes = numberHeader(message, SIZE)
    if (sizeBytes === undefined) this.#handle(bytesOf(message), message.reply)
    else if (sizeBytes > MESSAGE_BYTES_MAX) this.#refuse(message.reply, 'size')
    else this.#collect(new Assembly(sizeBytes), message, message.reply)
  }

  #collect(assembly: Assembly, first: Msg, firstInbox: string): void {
    const take = (message: Msg, inbox: string): void => {
      if (!hold.grow(message.data.length)) {
        this.#refuse(inbox, 'memory')
        return
      }
      const payload = assembly.add(message)
      if (payload) {
        hold.release()
        this.#handle(payload, inbox)
      } else this.#link.send(inbox, NO_BYTES, { [TRANSFER]: id })
    }
    const { id, hold } = this.#openTransfer(take)
    take(first, firstInbox)
  }

  #handle(payload: Buffer, inbox: string): void {
    this.#handler(payload)
      .then((reply) => {
        if (reply.length <= this.#link.payloadBytesMax) this.#link.send(inbox, reply)
        else if (reply.length > MESSAGE_BYTES_MAX) this.#refuse(inbox, 'size')
        else this.#offer(reply, inbox)
      })
      .catch(ignore)
  }

  #offer(reply: Buffer, firstInbox: string): void {
    const sendChunk = (inbox: string, offset: number): void => {
      const end = offset + this.#link.payloadBytesMax
      this.#link.send(inbox, reply.subarray(offset, end), { [TRANSFER]: id, [SIZE]: reply.length, [OFFSET]: offset })
      if (end >= reply.length) hold.release()
      else hold.grow(0)
    }
    const { id, hold } = this.#openTransfer((message, inbox) => sendChunk(inbox, numberHeader(message, OFFSET) ?? 0))
    if (hold.grow(reply.length)) sendChunk(firstInbox, 0)
    else this.#refuse(firstInbox, 'memory')
  }

  /** A subject that only this member hears, whatever queue group it is in, and whose name only the requester learns. */
  #openTransfer(onMessage: (message: Msg, inbox: string) => void): { id: string; hold: Hold } {
    const id = randomId(this.#link.ports.random)
    const listening = this.#link.listen(transferSubject(this.#subject, id), (message) => {
      if (isInbox(message.reply)) onMessage(message, message.reply)
    })
    return { id, hold: this.#memory.hold(listening.close) }
  }

  #refuse(inbox: string, reason: 'size' | 'memory'): void {
    this.#link.send(inbox, NO_BYTES, { [REFUSED]: reason })
  }
}
