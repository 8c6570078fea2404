import { LRUCache } from 'lru-cache'
import { atMost } from '../base/lru.js'
import type { Catalog } from '../metadata/catalog.js'
import type { UserEntry } from '../metadata/users.js'
import type { Clock } from '../platform/ports.js'
import { type InstanceSecret, sameBytes } from './secret.js'

const TOKEN_VERSION = '1'
const TOKEN_LENGTH_MAX = 2048
const VERIFIED_MAX = 10_000

export interface Claims {
  readonly user: string
  readonly passwordSerial: number
  /** By the clock of the server that issued it. */
  readonly expiresAt: number
  /** When this server first saw it, by its monotonic clock. */
  readonly seenAt: number
}

/** A token is `VERSION.USER.SERIAL.EXPIRY.SIGNATURE`. It says who the caller is, and nothing of what they may do. */
export class Tokens {
  readonly #secret: InstanceSecret
  readonly #clock: Clock
  readonly #verified = new LRUCache<string, Claims>(atMost(VERIFIED_MAX))

  constructor(secret: InstanceSecret, clock: Clock) {
    this.#secret = secret
    this.#clock = clock
  }

  issue(catalog: Catalog, user: UserEntry): string {
    const expiresAt = Math.ceil(this.#clock.now() + catalog.configuration.get('instance.security.token.lifetime'))
    const body = [TOKEN_VERSION, Buffer.from(user.name).toString('base64url'), user.passwordSerial, expiresAt].join('.')
    return `${body}.${this.#signature(catalog, body)}`
  }

  /** Undefined unless this instance signed it. It may have expired, or be for an earlier password. */
  read(catalog: Catalog, token: string): Claims | undefined {
    if (token.length > TOKEN_LENGTH_MAX) return undefined
    const known = this.#verified.get(token)
    if (known) return known
    const end = token.lastIndexOf('.')
    const body = token.slice(0, end)
    if (!sameBytes(Buffer.from(token.slice(end + 1)), Buffer.from(this.#signature(catalog, body)))) return undefined
    const [version, name = '', serial, expiry] = body.split('.')
    if (version !== TOKEN_VERSION) return undefined
    const user = Buffer.from(name, 'base64url').toString()
    const claims = { user, passwordSerial: Number(serial), expiresAt: Number(expiry), seenAt: this.#clock.monotonic() }
    this.#verified.set(token, claims)
    return claims
  }

  /**
   * An expired token only makes its client log in again, at this server, so a wrong clock keeps nobody out. The running
   * time counts too, or a token from a clock that was years ahead would last for years.
   */
  hasExpired({ configuration }: Catalog, { expiresAt, seenAt }: Claims): boolean {
    const ageMs = this.#clock.monotonic() - seenAt
    return this.#clock.now() >= expiresAt || ageMs >= configuration.get('instance.security.token.lifetime')
  }

  #signature({ system }: Catalog, body: string): string {
    return this.#secret.sign('token', system.instanceId, system.secret?.salt ?? '', body)
  }
}

/** Undefined if the user has been dropped, or given another password, since the token was issued. */
export function holderOf(catalog: Catalog, claims: Claims | undefined): UserEntry | undefined {
  const user = claims && catalog.users.get(claims.user)
  return user?.passwordSerial === claims?.passwordSerial ? user : undefined
}
