import { ignore } from '../../base/async.js'
import { abortError, MoraineError, throwIfAborted } from '../../base/errors.js'
import { checkMessage, checkSubject } from '../checks.js'
import { Listeners } from '../listeners.js'
import type { Bus, Clock, RequestOptions, Subscription } from '../ports.js'
import { SharedTimer } from '../shared-timer.js'

interface Responder {
  readonly handler: (payload: Buffer) => Promise<Buffer>
}

/** An in-process bus. Payloads are handed over without a copy, one microtask after they are sent. */
export class MemoryBus implements Bus {
  readonly #timer: SharedTimer
  readonly #pace: () => Promise<void> | undefined
  readonly #responders = new Map<string, Responder[]>()
  readonly #listeners = new Listeners<Buffer>()
  /** How to fail each request that awaits its reply. */
  readonly #pending = new Set<(error: unknown) => void>()
  #closed = false

  /** A request is delivered once the promise from `pace`, if any, has resolved. */
  constructor(clock: Clock, pace: () => Promise<void> | undefined = () => undefined) {
    this.#timer = new SharedTimer(clock)
    this.#pace = pace
  }

  request(subject: string, payload: Buffer, { timeoutMs, signal }: RequestOptions): Promise<Buffer> {
    return new Promise<Buffer>((resolve, reject) => {
      this.#checkOpen()
      throwIfAborted(signal)
      checkMessage(subject, payload)
      if (!this.#responders.has(subject)) checkSubject(subject)
      const release = (): void => {
        cancelTimer()
        signal?.removeEventListener('abort', onAbort)
        this.#pending.delete(fail)
      }
      const fail = (error: unknown): void => {
        release()
        reject(error)
      }
      const onAbort = (): void => fail(abortError(signal!))
      const onReply = (reply: Buffer): void => {
        try {
          checkMessage(subject, reply)
        } catch (error) {
          reject(error)
        }
        release()
        resolve(reply)
      }
      const cancelTimer = this.#timer.after(timeoutMs, () =>
        fail(new MoraineError('TIMEOUT', `No reply on ${subject} within ${timeoutMs} ms`)),
      )
      signal?.addEventListener('abort', onAbort)
      this.#pending.add(fail)
      void Promise.resolve(this.#pace()).then(() => {
        const responder = this.#nextResponder(subject)
        if (!responder) return fail(new MoraineError('NO_RESPONDER', `Nobody serves ${subject}`))
        try {
          responder.handler(payload).then(onReply, ignore)
        } catch {
          // A throw is a rejection: it sends no reply.
        }
      })
    })
  }

  async serve(subject: string, handler: (payload: Buffer) => Promise<Buffer>): Promise<Subscription> {
    this.#checkOpen()
    checkSubject(subject)
    const responder: Responder = { handler }
    this.#responders.set(subject, [...(this.#responders.get(subject) ?? []), responder])
    return {
      close: () => {
        const others = this.#responders.get(subject)?.filter((other) => other !== responder) ?? []
        if (others.length > 0) this.#responders.set(subject, others)
        else this.#responders.delete(subject)
      },
    }
  }

  publish(subject: string, payload: Buffer): void {
    checkSubject(subject)
    checkMessage(subject, payload)
    this.#listeners.notify((topic) => topic === subject, payload)
  }

  async subscribe(subject: string, listener: (payload: Buffer) => void): Promise<Subscription> {
    this.#checkOpen()
    checkSubject(subject)
    return this.#listeners.add(subject, listener)
  }

  /** Fails waiting and later requests with CLOSED. */
  close(): void {
    this.#closed = true
    this.#responders.clear()
    this.#listeners.clear()
    for (const fail of this.#pending) fail(closedError())
    this.#timer.stop()
  }

  /** Those who serve one subject take turns. */
  #nextResponder(subject: string): Responder | undefined {
    const responders = this.#responders.get(subject)
    if (responders && responders.length > 1) responders.push(responders.shift()!)
    return responders?.[0]
  }

  #checkOpen(): void {
    if (this.#closed) throw closedError()
  }
}

function closedError(): MoraineError {
  return new MoraineError('CLOSED', 'The bus is closed')
}
