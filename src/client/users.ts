import { checkMethods, promised } from '../base/call-checks.js'
import * as is from '../base/value-checks.js'
import { type BytesLike, toBytes } from '../data/bytes.js'
import { NAMESPACE_PERMISSIONS, type PasswordHash, SYSTEM_PERMISSIONS } from '../metadata/users.js'
import { randomId } from '../platform/ids.js'
import * as calls from '../protocol/user-calls.js'
import type { CallOptions, Connection } from './connection.js'
import { authorizations, callOptions } from './option-checks.js'
import type { Permission, UserPermissions } from './permissions.js'
import { runOperation } from './run-operation.js'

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
    return this.#connection.askDirectory(calls.testPassword, { user, ...this.#work(password) }, options)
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
    return this.#connection.askDirectory(calls.hashPassword, this.#work(password), options)
  }

  /** With the id, a resend joins the hash that is under way. */
  #work(password: string): { password: string; id: string } {
    return { password, id: randomId(this.#connection.ports.random) }
  }

  async #changeAuthorizations(
    user: string,
    given: readonly BytesLike[],
    add: boolean,
    options: CallOptions | undefined,
  ): Promise<void> {
    const authorizations = given.map(toBytes)
    await runOperation(this.#connection, calls.setAuthorizations, { user, authorizations, add }, options)
  }
}

const user = is.text
const password = is.text
const options = callOptions
const permission = is.all(
  is.shape({
    system: is.oneOf(SYSTEM_PERMISSIONS),
    namespace: is.text,
    table: is.text,
    permission: is.oneOf(NAMESPACE_PERMISSIONS),
  }),
  is.rule<Record<string, string | undefined>>(
    'must be { system }, { namespace, permission } or { table, permission }',
    ({ system, namespace, table, permission }) =>
      [system, namespace, table].filter((each) => each !== undefined).length === 1 &&
      (system === undefined) !== (permission === undefined),
  ),
)

checkMethods('users', Users.prototype, {
  list: promised({ options }),
  create: promised({ user, password, options }),
  drop: promised({ user, options }),
  changePassword: promised({ user, password, options }),
  authenticate: promised({ user, password, options }),
  authorizations: promised({ user, options }),
  setAuthorizations: promised({ user, authorizations, options }),
  addAuthorizations: promised({ user, authorizations, options }),
  grant: promised({ user, permission, options }),
  revoke: promised({ user, permission, options }),
  hasPermission: promised({ user, permission, options }),
  permissions: promised({ user, options }),
})
