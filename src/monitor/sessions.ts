import { LRUCache } from 'lru-cache'
import type { ProcessOptions } from '../runtime/process.js'
import { Gatekeeper } from '../security/gatekeeper.js'
import { randomSecret } from '../security/secret.js'
import { type Claims, holderOf, Tokens } from '../security/tokens.js'
import type { Observer } from './observer.js'

const SESSIONS_MAX = 1000
const SESSION_MS = 43_200_000

/** Logins to the page. A session's id is good for nothing else, and its user is checked anew at each request. */
export class Sessions {
  readonly #observer: Observer
  readonly #gatekeeper: Gatekeeper
  readonly #tokens: Tokens
  readonly #open = new LRUCache<string, Claims>({ max: SESSIONS_MAX })

  constructor(observer: Observer, { ports, site, secret }: ProcessOptions) {
    this.#observer = observer
    this.#gatekeeper = new Gatekeeper(ports, observer.store, secret, site)
    this.#tokens = new Tokens(secret, ports.clock)
  }

  /** Gives the session's id. */
  async logIn(user: string, password: string): Promise<string> {
    const { store, ports } = this.#observer
    const token = await this.#gatekeeper.logIn({ user, password })
    const claims = { ...this.#tokens.read(store.current, token)!, seenAt: ports.clock.monotonic() }
    ;(await this.#gatekeeper.callerOf(store.current, store.current.user(user))).requireSystem('SYSTEM')
    const id = randomSecret(ports.random)
    this.#open.set(id, claims)
    return id
  }

  logOut(id: string): void {
    this.#open.delete(id)
  }

  /** Judged by the last catalog that was read, so that sessions outlast an outage of the coordinator. */
  async userOf(id: string): Promise<string | undefined> {
    const { store, ports } = this.#observer
    const claims = this.#open.get(id)
    const user =
      claims && ports.clock.monotonic() < claims.seenAt + SESSION_MS ? holderOf(store.current, claims) : undefined
    return user && (await this.#gatekeeper.callerOf(store.current, user)).hasSystem('SYSTEM') ? user.name : undefined
  }
}
