import { ignore } from '../../base/async.js'
import { checkMessage, checkSubject } from '../checks.js'
import { checkInstanceName, type NatsSettings } from '../cluster/settings.js'
import type { AdapterPorts } from '../cluster/system-ports.js'
import type { Bus, RequestOptions, Subscription } from '../ports.js'
import { broadcast, broadcastReceiver } from './broadcast.js'
import { type TransferLimits, TransferMemory } from './chunks.js'
import { NatsLink } from './link.js'
import { request } from './requester.js'
import { Responder } from './responder.js'
import { broadcastSubject, requestSubject } from './wire-subjects.js'

const QUEUE_GROUP = 'moraine'

/** The bus on core NATS. Its subjects travel as wire-subjects.ts says. */
export class NatsBus implements Bus {
  readonly #link: NatsLink
  readonly #instance: string
  readonly #memory: TransferMemory

  static async open(
    settings: NatsSettings & TransferLimits & { readonly instance: string },
    ports: AdapterPorts,
  ): Promise<NatsBus> {
    checkInstanceName(settings.instance)
    return new NatsBus(await NatsLink.open(settings, ports), settings.instance, settings)
  }

  private constructor(link: NatsLink, instance: string, limits: TransferLimits) {
    this.#link = link
    this.#instance = instance
    this.#memory = new TransferMemory(link.ports.clock, limits)
  }

  async request(subject: string, payload: Buffer, options: RequestOptions): Promise<Buffer> {
    checkSubject(subject)
    checkMessage(subject, payload)
    return request(this.#link, requestSubject(this.#instance, this.#link.caller, subject), payload, options)
  }

  async serve(subject: string, handler: (payload: Buffer) => Promise<Buffer>): Promise<Subscription> {
    checkSubject(subject)
    const wireSubject = requestSubject(this.#instance, '*', subject)
    const responder = new Responder(this.#link, this.#memory, handler)
    return this.#link.confirm(this.#link.listen(wireSubject, (message) => responder.onRequest(message), QUEUE_GROUP))
  }

  publish(subject: string, payload: Buffer): void {
    checkMessage(subject, payload)
    broadcast(this.#link, this.#memory, this.#broadcastSubject(subject), payload).catch(ignore)
  }

  async subscribe(subject: string, listener: (payload: Buffer) => void): Promise<Subscription> {
    return this.#link.confirm(
      this.#link.listen(this.#broadcastSubject(subject), broadcastReceiver(this.#memory, listener)),
    )
  }

  /** Fails waiting and later requests with CLOSED. */
  async close(): Promise<void> {
    await this.#link.close()
    this.#memory.releaseAll()
  }

  #broadcastSubject(subject: string): string {
    checkSubject(subject)
    return broadcastSubject(this.#instance, subject)
  }
}
