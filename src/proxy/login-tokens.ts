import { createCipheriv, createDecipheriv, hkdfSync } from 'node:crypto'
import type { Random } from '../platform/ports.js'

export interface Login {
  readonly user: string
  readonly password: string
}

const VERSION = 1
const CIPHER = 'aes-256-gcm'
const NONCE_END = 13
const TAG_END = 29

/**
 * A token is a login, encrypted: a version byte, a nonce, a tag, and the user and password as JSON. So it needs no
 * state and never expires, and it stops working when the password does.
 */
export class LoginTokens {
  readonly #random: Random
  readonly #key: Buffer

  /** Without a secret, tokens end with the process. */
  constructor(random: Random, secret: string | undefined) {
    this.#random = random
    this.#key = secret === undefined ? random.bytes(32) : Buffer.from(hkdfSync('sha256', secret, '', 'proxy login', 32))
  }

  seal({ user, password }: Login): Buffer {
    const nonce = this.#random.bytes(NONCE_END - 1)
    const cipher = createCipheriv(CIPHER, this.#key, nonce)
    const sealed = Buffer.concat([cipher.update(JSON.stringify({ user, password })), cipher.final()])
    return Buffer.concat([Buffer.of(VERSION), nonce, cipher.getAuthTag(), sealed])
  }

  /** Undefined for anything that this key and version did not seal. */
  open(token: Buffer): Login | undefined {
    if (token[0] !== VERSION || token.length <= TAG_END) return undefined
    const cipher = createDecipheriv(CIPHER, this.#key, token.subarray(1, NONCE_END))
    cipher.setAuthTag(token.subarray(NONCE_END, TAG_END))
    try {
      return JSON.parse(Buffer.concat([cipher.update(token.subarray(TAG_END)), cipher.final()]).toString())
    } catch {
      return undefined
    }
  }
}
