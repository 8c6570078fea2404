// NATS's client protocol as bytes. The nats package allocates about five times the size of each large message, which
// nearly doubles its cost. Here a message is allocated once on the way in, and a large one never on the way out.
import { MoraineError } from '../../base/errors.js'

export type Headers = Readonly<Record<string, string | number>>

export interface Msg {
  readonly subject: string
  /** Empty if there is none. */
  readonly reply: string
  readonly data: Buffer
  /** The first value of each. */
  readonly headers?: ReadonlyMap<string, string>
  /** As in HTTP. NATS sets it on answers of its own. */
  readonly status?: number
}

export interface WireListener {
  onMessage(subscription: string, message: Msg): void
  /** Any other line, such as PING or -ERR. */
  onControl(verb: string, argument: string): void
}

interface Announced {
  readonly subject: string
  readonly subscription: string
  readonly reply: string
  readonly headerBytes: number
  readonly body: Buffer
}

const LINE_BYTES_MAX: number = 1024 * 1024
/** No server can be set to allow more. */
const BODY_BYTES_MAX: number = 64 * 1024 * 1024
const LINE_FEED = 10

/** Cuts a server's bytes into messages and lines. */
export class WireReader {
  readonly #listener: WireListener
  #lineStart: Buffer | undefined
  #announced: Announced | undefined
  #filledBytes = 0

  constructor(listener: WireListener) {
    this.#listener = listener
  }

  /** Keeps no reference to `bytes`. After a throw the stream is beyond use. */
  read(bytes: Buffer): void {
    for (let at = 0; at < bytes.length; ) {
      at = this.#announced ? this.#readBody(this.#announced, bytes, at) : this.#readLine(bytes, at)
    }
  }

  #readLine(bytes: Buffer, at: number): number {
    const end = bytes.indexOf(LINE_FEED, at) + 1
    const start = this.#lineStart
    if (end === 0) {
      this.#lineStart = Buffer.concat(start ? [start, bytes.subarray(at)] : [bytes.subarray(at)])
      if (this.#lineStart.length > LINE_BYTES_MAX) throw notNats('a line has no end')
      return bytes.length
    }
    this.#lineStart = undefined
    if (start)
      this.#onLine(
        Buffer.concat([start, bytes.subarray(at, end)])
          .toString()
          .slice(0, -2),
      )
    // The line break after a body counts as an empty line.
    else if (end - at > 2) this.#onLine(bytes.toString('utf8', at, end - 2))
    return end
  }

  #onLine(line: string): void {
    const words = line.split(' ').filter(Boolean)
    const verb = words[0]
    if (verb !== 'MSG' && verb !== 'HMSG') {
      if (verb) this.#listener.onControl(verb, line.slice(verb.length).trim())
      return
    }
    const bodyBytes = Number(words.pop())
    const headerBytes = verb === 'HMSG' ? Number(words.pop()) : 0
    const [, subject, subscription, reply = ''] = words
    if (!subject || !subscription || !(headerBytes >= 0 && headerBytes <= bodyBytes && bodyBytes <= BODY_BYTES_MAX)) {
      throw notNats('a message has no subject, or an impossible size')
    }
    this.#announced = { subject, subscription, reply, headerBytes, body: Buffer.allocUnsafe(bodyBytes) }
    this.#filledBytes = 0
  }

  #readBody({ subject, subscription, reply, headerBytes, body }: Announced, bytes: Buffer, at: number): number {
    const copied = bytes.copy(body, this.#filledBytes, at)
    this.#filledBytes += copied
    if (this.#filledBytes === body.length) {
      this.#announced = undefined
      this.#listener.onMessage(
        subscription,
        headerBytes === 0
          ? { subject, reply, data: body }
          : {
              subject,
              reply,
              data: body.subarray(headerBytes),
              ...parseHeaders(body.toString('utf8', 0, headerBytes)),
            },
      )
    }
    return at + copied
  }
}

/** What goes before the payload of a message. A line break follows the payload. */
export function publishText(subject: string, reply: string, payloadBytes: number, headers?: Headers): string {
  const address = reply ? `${word(subject)} ${word(reply)}` : word(subject)
  if (!headers) return `PUB ${address} ${payloadBytes}\r\n`
  const lines = Object.entries(headers).map(([name, value]) => `${word(name)}: ${word(String(value))}\r\n`)
  const block = `NATS/1.0\r\n${lines.join('')}\r\n`
  return `HPUB ${address} ${block.length} ${block.length + payloadBytes}\r\n${block}`
}

export function subscribeText(subject: string, queue: string | undefined, id: string): string {
  return `SUB ${word(subject)} ${queue ? `${word(queue)} ` : ''}${id}\r\n`
}

/** Anything else could end the line, and be taken for a command. */
function word(text: string): string {
  if (/^[!-~]+$/.test(text)) return text
  throw new MoraineError('INVALID_ARGUMENT', `NATS cannot carry ${JSON.stringify(text)} as a subject or header`)
}

/** NATS passes on any bytes that a client calls headers, so this never throws. */
function parseHeaders(block: string): Pick<Msg, 'headers' | 'status'> {
  const [first, ...lines] = block.split('\r\n')
  const headers = new Map<string, string>()
  for (const line of lines) {
    const colon = line.indexOf(':')
    if (colon > 0 && !headers.has(line.slice(0, colon))) headers.set(line.slice(0, colon), line.slice(colon + 1).trim())
  }
  const status = /^NATS\/1\.0 +(\d{3})/.exec(first!)?.[1]
  return status ? { headers, status: Number(status) } : { headers }
}

function notNats(how: string): MoraineError {
  return new MoraineError('UNAVAILABLE', `The server does not speak NATS: ${how}`)
}
