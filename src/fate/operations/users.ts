import { sumOf } from '../../base/collections.js'
import { invalidArgument, MoraineError } from '../../base/errors.js'
import { type Catalog, ROOT_USER } from '../../metadata/catalog.js'
import { SERVER_AUTHORIZATION } from '../../metadata/users.js'
import type { ArgumentsOf } from '../../protocol/operations.js'
import * as contracts from '../../protocol/user-calls.js'
import { securityError } from '../../security/errors.js'
import { USER_NAME_LENGTH_MAX } from '../../security/gatekeeper.js'
import { checkHash } from '../../security/passwords.js'
import type { Operation } from '../operation.js'
import { TELL_SERVERS } from '../publish-catalog.js'
import { editUser, onUser, userLock, userOf } from '../user-steps.js'

/** They go into one record of the coordinator. */
const AUTHORIZATION_BYTES_MAX: number = 128 * 1024

function requireFreeName(catalog: Catalog, name: string): void {
  if (catalog.users.has(name)) throw securityError('USER_EXISTS', name, 'The user already exists')
  if (name.length <= USER_NAME_LENGTH_MAX && /^(?!!)[^\p{C}\s]+$/u.test(name)) return
  throw invalidArgument(
    `A user name has 1 to ${USER_NAME_LENGTH_MAX} characters, no spaces or control characters, and no ! at the start`,
  )
}

function distinct(authorizations: readonly Buffer[]): Buffer[] {
  const sorted = authorizations.toSorted(Buffer.compare).filter((each, at, all) => !all[at - 1]?.equals(each))
  if (sumOf(sorted, (each) => each.length + 1) <= AUTHORIZATION_BYTES_MAX) return sorted
  throw new MoraineError('TOO_LARGE', `A user's authorizations may have ${AUTHORIZATION_BYTES_MAX} bytes in all`)
}

export const createUser: Operation<ArgumentsOf<typeof contracts.createUser>> = {
  contract: contracts.createUser,
  prepare({ user, password }, catalog) {
    requireFreeName(catalog, user)
    checkHash(password)
    return { locks: [userLock(user)] }
  },
  steps: [
    {
      name: 'add the user',
      commits: true,
      async run({ catalog: store, guard, transaction: { sequence: id }, args: { user: name, password } }) {
        await store.edit(guard, (catalog) => {
          if (catalog.users.get(name)?.id === id) return undefined
          requireFreeName(catalog, name)
          return { users: [{ name, id, password, passwordSerial: id, authorizations: [], permissions: [] }] }
        })
      },
    },
    TELL_SERVERS,
  ],
}

/** Grants name the user's id, which nobody gets again, so those that remain mean nothing. */
export const dropUser: Operation<ArgumentsOf<typeof contracts.dropUser>> = {
  contract: contracts.dropUser,
  revokes: true,
  prepare({ user }, catalog, { name: caller }) {
    if (user === ROOT_USER) throw securityError('PERMISSION_DENIED', caller, 'Root cannot be dropped')
    if (user === caller) throw invalidArgument('You cannot delete yourself')
    return onUser(catalog, user)
  },
  steps: [
    { name: 'check the user', run: async (context) => void userOf(await context.catalog.read(), context) },
    {
      name: 'remove the user',
      commits: true,
      async run({ catalog, guard, args: { user } }) {
        await catalog.edit(guard, ({ users }) => (users.has(user) ? { removeUsers: [user] } : undefined))
      },
    },
    TELL_SERVERS,
  ],
}

export const changePassword: Operation<ArgumentsOf<typeof contracts.changePassword>> = {
  contract: contracts.changePassword,
  revokes: true,
  prepare({ user, password }, catalog) {
    checkHash(password)
    return onUser(catalog, user)
  },
  steps: editUser('set the password', (user, { args, transaction }) => ({
    users: [{ ...user, password: args.password, passwordSerial: transaction.sequence }],
  })),
}

export const setAuthorizations: Operation<ArgumentsOf<typeof contracts.setAuthorizations>> = {
  contract: contracts.setAuthorizations,
  revokes: true,
  prepare({ user, authorizations }, catalog) {
    for (const authorization of distinct(authorizations)) {
      if (authorization.length === 0) throw invalidArgument('An authorization cannot be empty')
      if (authorization.equals(SERVER_AUTHORIZATION))
        throw invalidArgument(`The authorization ${authorization} is for servers only`)
    }
    return onUser(catalog, user)
  },
  steps: editUser('set the authorizations', (user, { args }) => ({
    users: [{ ...user, authorizations: distinct([...(args.add ? user.authorizations : []), ...args.authorizations]) }],
  })),
}
