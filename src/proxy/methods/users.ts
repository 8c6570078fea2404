import { isUtf8 } from 'node:buffer'
import { invalidArgument } from '../../base/errors.js'
import { EMPTY } from '../../data/bytes.js'
import { NAMESPACE_PERMISSIONS, type Permission, SYSTEM_PERMISSIONS, TABLE_PERMISSIONS } from '../../metadata/users.js'
import type { Sessions } from '../sessions.js'
import { choice, type Pairs, required } from './shapes.js'
import type { UserMethods } from './user-method.js'

interface OnUser {
  readonly user: string
}

interface Grant extends OnUser {
  readonly perm?: string
  readonly table?: string
  readonly namespaceName?: string
}

export function passwordIn(properties: Pairs = []): string {
  return new Map(properties).get('password') ?? ''
}

function toPassword(bytes: Buffer = EMPTY): string {
  if (isUtf8(bytes)) return bytes.toString()
  throw invalidArgument('A password must be text in UTF-8')
}

function toPermission({ perm, table, namespaceName: namespace }: Grant): Permission {
  const among = <Name extends string>(names: readonly Name[]): Name =>
    choice('The permission', perm, Object.fromEntries(names.map((name) => [name, name])))
  if (table !== undefined) return { table, permission: among(TABLE_PERMISSIONS) }
  if (namespace !== undefined) return { namespace, permission: among(NAMESPACE_PERMISSIONS) }
  return { system: among(SYSTEM_PERMISSIONS) }
}

const permissions = {
  grant: (db, args: Grant) => db.users.grant(args.user, toPermission(args)),
  revoke: (db, args: Grant) => db.users.revoke(args.user, toPermission(args)),
  // There are no delegation tokens, so nobody may obtain one.
  has: (db, args: Grant) =>
    args.perm !== 'OBTAIN_DELEGATION_TOKEN' && db.users.hasPermission(args.user, toPermission(args)),
} satisfies UserMethods

export function userMethods(sessions: Sessions): UserMethods {
  return {
    listLocalUsers: (db) => db.users.list(),
    createLocalUser: (db, { user, password }: OnUser & { password?: Buffer }) =>
      db.users.create(user, toPassword(password)),
    dropLocalUser: (db, { user }: OnUser) => db.users.drop(user),
    async changeLocalUserPassword(_, { user, password }: OnUser & { password?: Buffer }, session) {
      // A connection outlives the change of its own password, and a token must not.
      const db = await sessions.connect(session.login)
      await db.users.changePassword(user, toPassword(password)).finally(() => db.close())
    },
    authenticateUser: (db, { user, properties }: OnUser & { properties?: Pairs }) =>
      db.users.authenticate(user, passwordIn(properties)),
    getUserAuthorizations: (db, { user }: OnUser) => db.users.authorizations(user),
    changeUserAuthorizations: (db, { user, authorizations }: OnUser & { authorizations?: Buffer[] }) =>
      db.users.setAuthorizations(user, required('authorizations', authorizations)),

    grantSystemPermission: permissions.grant,
    grantNamespacePermission: permissions.grant,
    grantTablePermission: permissions.grant,
    revokeSystemPermission: permissions.revoke,
    revokeNamespacePermission: permissions.revoke,
    revokeTablePermission: permissions.revoke,
    hasSystemPermission: permissions.has,
    hasNamespacePermission: permissions.has,
    hasTablePermission: permissions.has,
  }
}
