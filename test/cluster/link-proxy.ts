// A loopback proxy between a process and a service that the test started.
import { type AddressInfo, connect, createServer, type Socket } from 'node:net'
import { LOOPBACK } from '../../src/mini/free-ports.js'

/** One NATS message, in either direction. */
export interface Frame {
  readonly outgoing: boolean
  readonly subject: string
  /** For an outgoing request. */
  readonly reply: string | undefined
  readonly bytes: Buffer
  /** Sends it on, or other bytes in its place. */
  deliver(bytes?: Buffer): void
}

export class LinkProxy {
  /** Returns true to keep a NATS message back. */
  intercept: (frame: Frame) => boolean = () => false
  readonly #sockets = new Set<Socket>()
  readonly #server = createServer((near) => this.#join(near))
  readonly #target: URL
  #isCut = false

  static async to(url: string) {
    const proxy = new LinkProxy(new URL(url))
    await new Promise<void>((resolve) => proxy.#server.listen(0, LOOPBACK, resolve))
    return proxy
  }

  private constructor(target: URL) {
    this.#target = target
  }

  get url() {
    return `${this.#target.protocol}//${LOOPBACK}:${(this.#server.address() as AddressInfo).port}`
  }

  cut() {
    this.#isCut = true
    for (const socket of this.#sockets) socket.destroy()
  }

  heal() {
    this.#isCut = false
    this.intercept = () => false
  }

  close() {
    this.cut()
    this.#server.close()
  }

  /** Keeps back the next outgoing message that matches. */
  hold(matches: (frame: Frame) => boolean) {
    return new Promise<Frame>((resolve) => {
      this.intercept = (frame) => {
        if (!frame.outgoing || !matches(frame)) return false
        this.heal()
        resolve(frame)
        return true
      }
    })
  }

  /** Delivers a request that was kept back, and resolves with its answer. */
  release(request: Frame) {
    return new Promise<Frame>((resolve) => {
      this.intercept = (frame) => {
        if (frame.subject === request.reply) resolve(frame)
        return false
      }
      request.deliver()
    })
  }

  #join(near: Socket) {
    if (this.#isCut) return void near.destroy()
    const far = connect(Number(this.#target.port), LOOPBACK)
    for (const [from, to] of [
      [near, far],
      [far, near],
    ] as const) {
      this.#sockets.add(from.setNoDelay())
      from.on('error', () => {}).on('close', () => this.#sockets.delete(from) && to.destroy())
      if (this.#target.protocol === 'nats:') this.#relayFrames(from, to, from === near)
      else from.pipe(to)
    }
  }

  #relayFrames(from: Socket, to: Socket, outgoing: boolean) {
    let pending = Buffer.alloc(0)
    from.on('data', (data) => {
      pending = Buffer.concat([pending, data])
      for (let end = pending.indexOf('\r\n'); end >= 0; end = pending.indexOf('\r\n')) {
        const words = pending.toString('latin1', 0, end).trim().split(/ +/)
        const isMessage = /^H?(PUB|MSG)$/.test(words[0]!)
        const length = end + 2 + (isMessage ? Number(words.at(-1)) + 2 : 0)
        if (pending.length < length) return
        const bytes = pending.subarray(0, length)
        pending = pending.subarray(length)
        const reply = outgoing && words[2]?.startsWith('_INBOX') ? words[2] : undefined
        const deliver = (sent: Buffer = bytes) => void to.write(sent)
        if (!isMessage || !this.intercept({ outgoing, subject: words[1]!, reply, bytes, deliver })) deliver()
      }
    })
  }
}
