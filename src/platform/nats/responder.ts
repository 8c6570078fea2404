import type { Msg } from 'nats'
import { ignore } from '../../base/async.js'
import { toBytes } from '../../data/bytes.js'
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
import { isInbox, type NatsLink, NO_BYTES } from './link.js'
import { callerOfInbox, callerOfRequest, INBOX_PREFIX_DEFAULT } from './wire-subjects.js'

type Handler = (payload: Buffer) => Promise<Buffer>

/** The serving side of the protocol in chunks.ts, for one subject. */
export class Responder {
  readonly #link: NatsLink
  readonly #memory: TransferMemory
  readonly #handler: Handler

  constructor(link: NatsLink, memory: TransferMemory, handler: Handler) {
    this.#link = link
    this.#memory = memory
    this.#handler = handler
  }

  onRequest(message: Msg): void {
    this.#receive(message, (inbox) => {
      const sizeBytes = numberHeader(message, SIZE)
      if (sizeBytes === undefined) this.#handle(message.subject, toBytes(message.data), inbox)
      else if (sizeBytes > MESSAGE_BYTES_MAX) this.#refuse(inbox, 'size')
      else this.#collect(new Assembly(sizeBytes), message, inbox)
    })
  }

  #receive(message: Msg, take: (inbox: string) => void): void {
    const { subject, reply } = message
    // A requester could otherwise have us publish, with our rights, to a subject of its choice.
    if (!isInbox(reply) || callerOfInbox(reply) !== callerOfRequest(subject)) return
    try {
      take(reply)
    } catch {
      this.#refuse(reply, 'framing')
    }
  }

  #collect(assembly: Assembly, first: Msg, firstInbox: string): void {
    // Not the message, which would pin its chunk twice.
    const { subject } = first
    const take = (message: Msg, inbox: string): void => {
      if (!hold.grow(message.data.length)) {
        this.#refuse(inbox, 'memory')
        return
      }
      let payload: Buffer | undefined
      try {
        payload = assembly.add(message)
      } catch (error) {
        hold.release()
        throw error
      }
      if (payload) {
        hold.release()
        this.#handle(subject, payload, inbox)
      } else this.#link.send(inbox, NO_BYTES, { [TRANSFER]: id })
    }
    const { id, hold } = this.#openTransfer(subject, take)
    take(first, firstInbox)
  }

  #handle(subject: string, payload: Buffer, inbox: string): void {
    new Promise<Buffer>((resolve) => resolve(this.#handler(payload)))
      .then((reply) => {
        if (reply.length <= this.#link.payloadBytesMax) this.#link.send(inbox, reply)
        else if (reply.length > MESSAGE_BYTES_MAX) this.#refuse(inbox, 'size')
        else this.#offer(subject, reply, inbox)
      })
      .catch(ignore)
  }

  #offer(subject: string, reply: Buffer, firstInbox: string): void {
    const sendChunk = (inbox: string, offset: number): void => {
      const end = offset + this.#link.payloadBytesMax
      this.#link.send(inbox, reply.subarray(offset, end), { [TRANSFER]: id, [SIZE]: reply.length, [OFFSET]: offset })
      if (end >= reply.length) hold.release()
      else hold.grow(0)
    }
    const { id, hold } = this.#openTransfer(subject, (message, inbox) =>
      sendChunk(inbox, numberHeader(message, OFFSET) ?? 0),
    )
    if (hold.grow(reply.length)) sendChunk(firstInbox, 0)
    else this.#refuse(firstInbox, 'memory')
  }

  /** A subject that only this member hears, whatever queue group it is in, and only the same caller can reach. */
  #openTransfer(subject: string, onMessage: (message: Msg, inbox: string) => void): { id: string; hold: Hold } {
    const id = randomId(this.#link.ports.random)
    const listening = this.#link.listen(transferSubject(subject, id), (message) =>
      this.#receive(message, (inbox) => onMessage(message, inbox)),
    )
    const caller = callerOfRequest(subject)
    return { id, hold: this.#memory.hold(listening.close, caller === INBOX_PREFIX_DEFAULT ? undefined : caller) }
  }

  #refuse(inbox: string, reason: 'size' | 'memory' | 'framing'): void {
    this.#link.send(inbox, NO_BYTES, { [REFUSED]: reason })
  }
}
