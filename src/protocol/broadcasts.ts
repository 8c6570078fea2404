// Only a server can send a broadcast. Its proof may be followed by a space and a detail.
import type { Bus } from '../platform/ports.js'
import type { InstanceSecret } from '../security/secret.js'
import { closeOnAbort } from './subscriptions.js'

export class Broadcasts {
  readonly #bus: Bus
  readonly #secret: InstanceSecret
  readonly #signal: AbortSignal

  constructor(bus: Bus, secret: InstanceSecret, signal: AbortSignal) {
    this.#bus = bus
    this.#secret = secret
    this.#signal = signal
  }

  send(subject: string, detail?: string): void {
    const proof = this.#secret.proofFor(subject)
    this.#bus.publish(subject, Buffer.from(detail === undefined ? proof : `${proof} ${detail}`))
  }

  /** Listens until the signal fires. */
  async listen(subject: string, listener: (detail: Buffer) => void): Promise<void> {
    const subscription = await this.#bus.subscribe(subject, (payload) => {
      const proofEnd = payload.includes(' ') ? payload.indexOf(' ') : payload.length
      if (this.#secret.isProof(subject, payload.subarray(0, proofEnd))) listener(payload.subarray(proofEnd + 1))
    })
    closeOnAbort(subscription, this.#signal)
  }
}
