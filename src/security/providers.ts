import { LRUCache } from 'lru-cache'
import type { Properties } from '../base/codec.js'
import { MoraineError, messageOf } from '../base/errors.js'
import { atMost } from '../base/lru.js'
import { Configuration } from '../config/configuration.js'
import { toBytes } from '../data/bytes.js'
import { SERVER_AUTHORIZATION, type UserEntry } from '../metadata/users.js'
import type { Clock } from '../platform/ports.js'
import { within } from '../platform/time.js'
import type { PluginLibrary } from '../plugins/library.js'
import type { PermissionQuestion, SecuritySpecs } from '../plugins/security-api.js'
import type { Overrides } from './caller.js'

const ANSWER_MS_MAX = 5000
const ANSWER_KEPT_MS = 5000
const ANSWERS_MAX = 10_000
/** Accumulo's own classes, which a site file may still name. */
const BUILT_IN = /^(org\.apache\.accumulo\.server\.security\.handler\.ZK\w+)?$/

const SETTINGS = {
  authenticator: 'instance.security.authenticator',
  authorizor: 'instance.security.authorizor',
  'permission handler': 'instance.security.permissionHandler',
} as const

type Kind = keyof SecuritySpecs

/** The site's security plug-ins. One that is missing, fails or hangs lets nobody through. */
export class Providers {
  readonly #clock: Clock
  readonly #library: PluginLibrary
  /** The site's alone: no stored setting can point these at other code. */
  readonly #site: Configuration
  readonly #answers = new LRUCache<UserEntry, { askedAt: number; overrides: Promise<Overrides> }>(atMost(ANSWERS_MAX))
  readonly #overriding: boolean

  constructor(clock: Clock, library: PluginLibrary, site: Properties) {
    this.#clock = clock
    this.#library = library
    this.#site = new Configuration(site)
    this.#overriding = this.has('authorizor') || this.has('permission handler')
  }

  /** Whether plug-ins decide on authorizations or permissions. */
  get isOverriding(): boolean {
    return this.#overriding
  }

  has(kind: Kind): boolean {
    return !BUILT_IN.test(this.#site.get(SETTINGS[kind]))
  }

  async authenticate(user: string, password: string): Promise<boolean> {
    const spec = await this.#load('authenticator')
    return (await this.#ask('authenticator', () => spec?.authenticate(user, password))) === true
  }

  /** Undefined where the catalog decides. An edit makes a new entry, so no answer outlives what it was given. */
  overridesFor(user: UserEntry): Promise<Overrides> | undefined {
    if (!this.#overriding) return undefined
    const askedAt = this.#clock.monotonic()
    const known = this.#answers.get(user)
    if (known && askedAt - known.askedAt < ANSWER_KEPT_MS) return known.overrides
    const overrides = this.#consult(user)
    this.#answers.set(user, { askedAt, overrides })
    overrides.catch(() => this.#answers.delete(user))
    return overrides
  }

  async #consult(user: UserEntry): Promise<Overrides> {
    const authorizor = await this.#load('authorizor')
    const handler = await this.#load('permission handler')
    const authorizations = async (): Promise<Buffer[] | undefined> =>
      (await authorizor!.authorizations(user.name, user.authorizations))
        .map((each) => toBytes(each))
        .filter((each) => !each.equals(SERVER_AUTHORIZATION))
    // To make each of these calls stoppable would cost more than a read. The watchdog names a handler that hangs.
    const has = (question: PermissionQuestion): boolean => {
      try {
        return handler!.has(question) === true
      } catch {
        throw failed('permission handler')
      }
    }
    return { authorizations: authorizor && (await this.#ask('authorizor', authorizations)), has: handler && has }
  }

  async #load<Of extends Kind>(kind: Of): Promise<SecuritySpecs[Of] | undefined> {
    const className = this.#site.get(SETTINGS[kind as Kind])
    if (!this.has(kind)) return undefined
    try {
      return (await this.#library.load([kind], className, this.#site)).spec as SecuritySpecs[Of]
    } catch (error) {
      throw new MoraineError('MISCONFIGURED', `${SETTINGS[kind]}: ${messageOf(error)}`)
    }
  }

  /** The plug-in's own message is dropped, as it may hold a password. */
  #ask<T>(kind: Kind, question: () => T | Promise<T>): Promise<T> {
    const fail = (): never => {
      throw failed(kind)
    }
    const ask = async (): Promise<T> => this.#library.call(this.#site.get(SETTINGS[kind]), this.#site, question)
    return within(this.#clock, ANSWER_MS_MAX, ask().catch(fail), fail)
  }
}

function failed(kind: Kind): MoraineError {
  return new MoraineError('BUSY', `The ${kind} plug-in failed, or did not answer`)
}
