import type { Properties } from '../base/codec.js'
import { MoraineError } from '../base/errors.js'
import { type Catalog, ROOT_USER, SYSTEM_USER } from '../metadata/catalog.js'
import type { CatalogStore } from '../metadata/catalog-store.js'
import type { PasswordHash, UserEntry } from '../metadata/users.js'
import type { LaneId } from '../platform/fair-queue.js'
import type { ServerPorts } from '../platform/ports.js'
import { PluginLibrary } from '../plugins/library.js'
import { Caller, type Overrides } from './caller.js'
import { badCredentials, securityError } from './errors.js'
import { JoinedWork } from './joined-work.js'
import { hashPassword, isUsablePassword, matchesHash } from './passwords.js'
import { Providers } from './providers.js'
import type { InstanceSecret } from './secret.js'
import { Throttle } from './throttle.js'
import { holderOf, Tokens } from './tokens.js'

export const USER_NAME_LENGTH_MAX = 256

const NO_OVERRIDES: Overrides = {}
/** Logins share one lane of a throttle, since whoever sends them can make up any name. Each user has their own. */
const LOGINS = 'logins'

export interface Login {
  readonly user: string
  readonly password: string
  /** The token that the client had before. */
  readonly earlier?: string | undefined
  /** The same in each resend. */
  readonly id?: string | undefined
}

/** Where a server finds out who is calling. */
export class Gatekeeper {
  readonly #ports: ServerPorts
  readonly #store: CatalogStore
  readonly #secret: InstanceSecret
  readonly #providers: Providers
  readonly #tokens: Tokens
  readonly #strangers: Throttle
  /** For clients that have logged in before with the present password. Nobody's guessing holds them up. */
  readonly #returning: Throttle
  readonly #checks: JoinedWork<UserEntry | undefined>
  readonly #hashes: JoinedWork<PasswordHash>

  constructor(ports: ServerPorts, store: CatalogStore, secret: InstanceSecret, site: Properties) {
    this.#ports = ports
    this.#store = store
    this.#secret = secret
    this.#providers = new Providers(ports.clock, new PluginLibrary(ports), site)
    this.#tokens = new Tokens(secret, ports.clock)
    this.#strangers = new Throttle(ports.clock)
    this.#returning = new Throttle(ports.clock)
    this.#checks = new JoinedWork(ports.clock)
    this.#hashes = new JoinedWork(ports.clock)
  }

  /** `catalogNow` must include every edit whose operation has returned. */
  async identify(subject: string, token: string, catalogNow: () => Catalog | Promise<Catalog>): Promise<Caller> {
    const copy = this.#store.current
    if (token.startsWith('!')) {
      if (this.#secret.isProof(subject, Buffer.from(token))) return Caller.server(copy)
      throw securityError('BAD_CREDENTIALS', SYSTEM_USER, 'The caller does not have instance.secret')
    }
    const claims = this.#tokens.read(copy, token)
    if (!claims) throw badToken('is not one of this instance')
    if (this.#tokens.hasExpired(copy, claims)) throw badToken('has expired')
    const catalog = await catalogNow()
    const user = holderOf(catalog, claims)
    if (!user) throw badToken('is for a user who has been dropped, or has another password')
    return this.callerOf(catalog, user)
  }

  /** Undefined where `identify` would fail or wait, and for a server. */
  identifyNow(token: string, catalog: Catalog): Caller | undefined {
    const claims = token.startsWith('!') || this.#providers.isOverriding ? undefined : this.#tokens.read(catalog, token)
    const user = claims && !this.#tokens.hasExpired(catalog, claims) && holderOf(catalog, claims)
    return user ? new Caller(catalog, user, NO_OVERRIDES) : undefined
  }

  callerOf(catalog: Catalog, user: UserEntry): Caller | Promise<Caller> {
    const asked = this.#providers.overridesFor(user)
    return asked?.then((overrides) => new Caller(catalog, user, overrides)) ?? new Caller(catalog, user, NO_OVERRIDES)
  }

  /** Gives a token. */
  async logIn(login: Login): Promise<string> {
    const { user: name, earlier = '' } = login
    const copy = this.#store.current
    const returning = holderOf(copy, this.#tokens.read(copy, earlier))?.name === name
    const user = await this.#check(returning ? this.#returning : this.#strangers, LOGINS, login)
    if (!user) throw badCredentials(name)
    return this.#tokens.issue(copy, user)
  }

  async testPassword(caller: Caller, login: Login): Promise<boolean> {
    return (await this.#check(this.#strangers, caller.id, login)) !== undefined
  }

  hashPassword(caller: Caller, { password, id }: Pick<Login, 'password' | 'id'>): Promise<PasswordHash> {
    return this.#hashes.run(id, [password], () =>
      this.#strangers.run(caller.id, () => hashPassword(this.#ports, password)),
    )
  }

  /** Does the same work, and meets the same throttle, whether or not the user exists. */
  async #check(throttle: Throttle, lane: LaneId, { user: name, password, id }: Login): Promise<UserEntry | undefined> {
    if (name.length > USER_NAME_LENGTH_MAX || !isUsablePassword(password)) return undefined
    const check = async (): Promise<UserEntry | undefined> => {
      const user = (await this.#store.read()).users.get(name)
      const right =
        name !== ROOT_USER && this.#providers.has('authenticator')
          ? await this.#providers.authenticate(name, password)
          : await matchesHash(this.#ports, password, user?.password)
      if (right && user) return user
      // A name that nobody has is often a password, typed in the wrong place.
      this.#ports.telemetry.log('info', 'A password was refused', user ? { user: name } : {})
      return undefined
    }
    return this.#checks.run(id, [name, password], () => throttle.attempt(lane, name, check))
  }
}

function badToken(why: string): MoraineError {
  return new MoraineError('BAD_TOKEN', `The token ${why}`)
}
