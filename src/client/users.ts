import { invalidArgument } from '../base/errors.js'
import { type BytesLike, toBytes } from '../data/bytes.js'
import type { PasswordHash } from '../metadata/users.js'
import * as calls from '../protocol/user-calls.js'
import type { CallOptions, Connection } from './connection.js'
import { listOption } from './options.js'
import type { Permission, UserPermissions } from './permissions.js'
import { runOperation } from './run-operation.js'

/** Checked before any schema sees it, since a schema's error can quote the value. */
export function passwordText(password: string): string {
  if (typeof password === 'string') return password
  throw invalidArgument('A password must be text')
}

/** Users and what they may do. A change is in force on every server, and for open scans, when its call resolves. */
export class Users {
  readonly #connection: Connection

  /** @internal */
  constructor(connection: Connection) {
    this.#connection = connection
  }

  /** Sorted. */
  async list(options?: CallOptions): Promise<string[]> {
    return [...(await this.#connection.askDirectory(calls.listUsers, {}, options))]
  }

  /** The user starts with no permission and no authorization. */
  async create(user: string, password: string, options?: CallOptions): Promise<void> {
    const args = { user, password: await this.#hash(password, options) }
    await runOperation(this.#connection, calls.createUser, args, options)
  }

  drop(user: string, options?: CallOptions): Promise<void> {
    return runOperation(this.#connection, calls.dropUser, { user }, options)
  }

  /** Ends the user's other connections. This one goes on. */
  async changePassword(user: string, password: string, options?: CallOptions): Promise<void> {
    const args = { user, password: await this.#hash(password, options) }
    const change = (): Promise<void> =>
      runOperation(this.#connection, calls.changePassword, args, { signal: options?.signal })
    const { credentials } = this.#connection
    await (user === credentials.user && credentials.changingPassword
      ? credentials.changingPassword(password, change)
      : change())
  }

  /** False for a wrong password, and for a user who does not exist. */
  async authenticate(user: string, password: string, options?: CallOptions): Promise<boolean> {
    return this.#connection.askDirectory(calls.testPassword, { user, password: passwordText(password) }, options)
  }

  /** Sorted. */
  async authorizations(user: string, options?: CallOptions): Promise<Buffer[]> {
    return (await this.#connection.askDirectory(calls.getAuthorizations, { user }, options)).toSorted(Buffer.compare)
  }

  setAuthorizations(user: string, authorizations: readonly BytesLike[], options?: CallOptions): Promise<void> {
    return this.#changeAuthorizations(user, authorizations, false, options)
  }

  /** Atomic: of two additions at once, neither is lost. */
  addAuthorizations(user: string, authorizations: readonly BytesLike[], options?: CallOptions): Promise<void> {
    return this.#changeAuthorizations(user, authorizations, true, options)
  }

  grant(user: string, permission: Permission, options?: CallOptions): Promise<void> {
    return runOperation(this.#connection, calls.changePermission, { user, permission, grant: true }, options)
  }

  revoke(user: string, permission: Permission, options?: CallOptions): Promise<void> {
    return runOperation(this.#connection, calls.changePermission, { user, permission, grant: false }, options)
  }

  /** For a table it leaves out what comes through the namespace. */
  hasPermission(user: string, permission: Permission, options?: CallOptions): Promise<boolean> {
    return this.#connection.askDirectory(calls.hasPermission, { user, permission }, options)
  }

  permissions(user: string, options?: CallOptions): Promise<UserPermissions> {
    return this.#connection.askDirectory(calls.getPermissions, { user }, options)
  }

  #hash(password: string, options: CallOptions | undefined): Promise<PasswordHash> {
    return this.#connection.askDirectory(calls.hashPassword, { password: passwordText(password) }, options)
  }

  async #changeAuthorizations(
    user: string,
    given: readonly BytesLike[],
    add: boolean,
    options: CallOptions | undefined,
  ): Promise<void> {
    const authorizations = listOption('authorizations', given).map(toBytes)
    await runOperation(this.#connection, calls.setAuthorizations, { user, authorizations, add }, options)
  }
}
