import { createHmac, timingSafeEqual } from 'node:crypto'
import { LRUCache } from 'lru-cache'
import { MoraineError } from '../base/errors.js'
import { atMost } from '../base/lru.js'
import type { SystemEntry } from '../metadata/catalog.js'
import type { Random } from '../platform/ports.js'

const SECRET_LENGTH_MIN = 8
const PROOFS_CACHED_MAX = 1024

export function sameBytes(a: Buffer, b: Buffer): boolean {
  return a.length === b.length && timingSafeEqual(a, b)
}

export function randomSecret(random: Random): string {
  return random.bytes(24).toString('base64url')
}

/** `instance.secret`. Nothing gives the text back, so no log or error can hold it. */
export class InstanceSecret {
  readonly #text: string
  readonly #proofs = new LRUCache<string, string>(atMost(PROOFS_CACHED_MAX))

  /** The least length also rules out Accumulo's default, `DEFAULT`. */
  constructor(text: string) {
    if (text.trim().length < SECRET_LENGTH_MIN) {
      throw new MoraineError(
        'MISCONFIGURED',
        `instance.secret must be a secret of your own, of at least ${SECRET_LENGTH_MIN} characters, and the same on every server`,
      )
    }
    this.#text = text
  }

  sign(...words: readonly string[]): string {
    return createHmac('sha256', this.#text).update(JSON.stringify(words)).digest('base64url')
  }

  /** What a server sends in place of a token. It is good on one subject only. */
  proofFor(subject: string): string {
    let proof = this.#proofs.get(subject)
    if (proof === undefined) {
      proof = `!${this.sign('server', subject)}`
      this.#proofs.set(subject, proof)
    }
    return proof
  }

  isProof(subject: string, proof: Buffer): boolean {
    return sameBytes(proof, Buffer.from(this.proofFor(subject)))
  }

  /** What the catalog keeps of the secret. The salt never leaves the servers, so a token is no help in guessing it. */
  record(random: Random): NonNullable<SystemEntry['secret']> {
    const salt = randomSecret(random)
    return { salt, check: this.sign('check', salt) }
  }

  /** An embedded store records none: it draws a new secret each time that it is opened. */
  requireMatch({ secret, instanceName }: SystemEntry): void {
    if (secret && this.sign('check', secret.salt) !== secret.check)
      throw new MoraineError('MISCONFIGURED', `instance.secret is not the secret of the instance ${instanceName}`)
  }
}
