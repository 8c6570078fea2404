// A broadcast says nothing but its subject, and only a server can send one.
import type { Bus } from '../platform/ports.js'
import type { InstanceSecret } from '../security/secret.js'
import { closeOnAbort } from './rpc.js'

export class Broadcasts {
  readonly #bus: Bus
  readonly #secret: InstanceSecret
  readonly #signal: AbortSignal

  constructor(bus: Bus, secret: InstanceSecret, signal: AbortSignal) {
    this.#bus = bus
    this.#secret = secret
    this.#signal = signal
  }

  send(subject: string): void {
    this.#bus.publish(subject, Buffer.from(this.#secret.proofFor(subject)))
  }

  /** Listens until the signal fires. */
  async listen(subject: string, listener: () => void): Promise<void> {
    const subscription = await this.#bus.subscribe(subject, (proof) => {
      if (this.#secret.isProof(subject, proof)) listener()
    })
    closeOnAbort(subscription, this.#signal)
  }
}
