import { createHash, timingSafeEqual } from 'node:crypto'
import { ignore } from '../base/async.js'
import { MoraineError } from '../base/errors.js'
import { CONNECTION } from '../client/connection.js'
import type { Database } from '../client/database.js'
import { EMPTY } from '../data/bytes.js'
import { ROOT_USER } from '../metadata/catalog.js'
import { sleep } from '../platform/time.js'
import { securityError } from '../security/errors.js'
import { type Login, LoginTokens } from './login-tokens.js'

export interface SharedSecret extends Login {
  readonly secret: string
}

export interface Session {
  readonly db: Database
  readonly login: Login
  /** The calls and handles that use it. */
  holders: number
}

/** Beyond those in use. A token whose session is gone logs in again. */
const IDLE_SESSIONS_MAX = 256
const WRONG_SECRET_DELAY_MS = 250
const ROOT_ADVICE = 'For a folder, give root one: run "moraine shell --data DIR", and there "passwd"'

function digest(bytes: Buffer | string): Buffer {
  return createHash('sha256').update(bytes).digest()
}

/** The connections of the users who have logged in. No call ever runs on the store's own. */
export class Sessions {
  readonly #store: Database
  readonly #tokens: LoginTokens
  readonly #shared: SharedSecret | undefined
  /** By the digest of the token, least recently used first. */
  readonly #sessions = new Map<string, Session>()
  readonly #opening = new Map<string, Promise<Session>>()
  #closed = false

  constructor(store: Database, tokenSecret: string | undefined, shared: SharedSecret | undefined) {
    this.#store = store
    this.#tokens = new LoginTokens(store[CONNECTION].ports.random, tokenSecret)
    this.#shared = shared
  }

  /** Gives a token. */
  async logIn(login: Login): Promise<Buffer> {
    const token = this.#tokens.seal(login)
    await this.#open(digest(token).toString('hex'), login)
    return token
  }

  async use<T>(token: Buffer | undefined, work: (session: Session) => T | Promise<T>): Promise<T> {
    const hash = digest(token ?? EMPTY)
    const key = hash.toString('hex')
    const session = this.#sessions.get(key) ?? (await this.#open(key, await this.#loginOf(token ?? EMPTY, hash)))
    session.holders++
    this.#sessions.delete(key)
    this.#sessions.set(key, session)
    try {
      return await work(session)
    } finally {
      session.holders--
    }
  }

  /** A connection that no token stands for. The caller closes it. */
  async connect({ user, password }: Login): Promise<Database> {
    if (password !== '') return this.#store.login(user, password)
    const advice = user === ROOT_USER ? `. ${ROOT_ADVICE}` : ''
    throw securityError('BAD_CREDENTIALS', user, `The proxy accepts no empty password${advice}`)
  }

  async close(): Promise<void> {
    this.#closed = true
    await Promise.allSettled([...this.#sessions.values()].map(({ db }) => db.close()))
  }

  async #loginOf(token: Buffer, hash: Buffer): Promise<Login> {
    const shared = this.#shared
    const login = shared && timingSafeEqual(hash, digest(shared.secret)) ? shared : this.#tokens.open(token)
    if (login) return login
    if (shared) await sleep(this.#store[CONNECTION].ports.clock, WRONG_SECRET_DELAY_MS)
    const detail = 'That is neither a token from this proxy nor its shared secret. Log in again'
    throw securityError('PERMISSION_DENIED', 'unknown', detail)
  }

  #open(key: string, login: Login): Promise<Session> {
    const opening = this.#opening.get(key) ?? this.#add(key, login).finally(() => this.#opening.delete(key))
    this.#opening.set(key, opening)
    return opening
  }

  async #add(key: string, login: Login): Promise<Session> {
    const db = await this.connect(login)
    if (this.#closed) {
      await db.close()
      throw new MoraineError('CLOSED', 'The proxy is stopping')
    }
    const idle = [...this.#sessions].filter(([, { holders }]) => holders === 0)
    for (const [oldKey, old] of idle.slice(0, -IDLE_SESSIONS_MAX)) {
      this.#sessions.delete(oldKey)
      old.db.close().catch(ignore)
    }
    const session = { db, login, holders: 0 }
    this.#sessions.set(key, session)
    return session
  }
}
