// The calling side: what goes with each request to say who sends it.
import { hasCode, type MoraineError } from '../base/errors.js'
import { SYSTEM_USER } from '../metadata/catalog.js'
import type { Login } from './gatekeeper.js'
import type { InstanceSecret } from './secret.js'

/** Asks the server that the request is for. */
export type LogIn = (login: Login) => Promise<string>

export interface Credentials {
  readonly user: string
  /** Undefined until the first `renew`. */
  tokenFor(subject: string): string | undefined
  /** Gives a new token, when there is none or a server has refused it. */
  renew(subject: string, logIn: LogIn): Promise<string>
  /** Runs the change of this user's own password, so that the connection outlives it. */
  changingPassword?(password: string, change: () => Promise<void>): Promise<void>
}

export function serverCredentials(secret: InstanceSecret): Credentials {
  return {
    user: SYSTEM_USER,
    tokenFor: (subject) => secret.proofFor(subject),
    renew: async (subject) => secret.proofFor(subject),
  }
}

/** For the owner of an embedded store, who can issue tokens and so needs no password. */
export function ownerCredentials(user: string, issue: () => Promise<string>): Credentials {
  let token: string | undefined
  return {
    user,
    tokenFor: () => token,
    async renew() {
      token = await issue()
      return token
    },
  }
}

/**
 * Logs in at whichever server refused the last token. No clock but that server's decides, so neither the client's nor
 * a difference between servers can keep a user out.
 */
export class PasswordCredentials implements Credentials {
  readonly user: string
  /** Oldest first. There are several while a change is under way, or in doubt. */
  #passwords: readonly string[]
  #token: string | undefined
  /** A refused password is not sent again: that would only slow the user's other logins. */
  #refusal: MoraineError | undefined
  readonly #logins = new Map<string, Promise<string>>()

  constructor(user: string, password: string) {
    this.user = user
    this.#passwords = [password]
  }

  tokenFor(): string | undefined {
    return this.#token
  }

  renew(subject: string, logIn: LogIn): Promise<string> {
    const login = this.#logins.get(subject) ?? this.#logIn(logIn).finally(() => this.#logins.delete(subject))
    this.#logins.set(subject, login)
    return login
  }

  async changingPassword(password: string, change: () => Promise<void>): Promise<void> {
    this.#passwords = [...this.#passwords.slice(-2), password]
    await change()
    this.#passwords = [password]
  }

  async #logIn(logIn: LogIn): Promise<string> {
    if (this.#refusal) throw this.#refusal
    const tried = new Set<string>()
    for (let password = this.#passwords[0]!; ; ) {
      try {
        this.#token = await logIn({ user: this.user, password, earlier: this.#token })
        return this.#token
      } catch (error) {
        if (!hasCode(error, 'BAD_CREDENTIALS')) throw error
        tried.add(password)
        // Read anew, as a change may have begun meanwhile.
        const next = this.#passwords.find((each) => !tried.has(each))
        if (next === undefined) {
          this.#refusal = error
          throw error
        }
        password = next
      }
    }
  }
}
