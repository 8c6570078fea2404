// What the operations on users have in common.
import type { Properties } from '../base/codec.js'
import type { Catalog } from '../metadata/catalog.js'
import type { CatalogEdit } from '../metadata/catalog-store.js'
import type { UserEntry } from '../metadata/users.js'
import { securityError } from '../security/errors.js'
import type { Step, StepContext } from './operation.js'
import { TELL_SERVERS } from './publish-catalog.js'
import type { Lock } from './transaction.js'

type AboutUser = { readonly user: string }

export function userLock(name: string): Lock {
  return { name: `user ${name}`, exclusive: true }
}

/** No table is locked, so a revocation never waits behind a long operation. */
export function onUser(catalog: Catalog, name: string, notes: Properties = {}): { locks: Lock[]; notes: Properties } {
  return { locks: [userLock(name)], notes: { ...notes, userId: String(catalog.user(name).id) } }
}

/** The user that the request meant, and not a later one of the same name. */
export function userOf(catalog: Catalog, { args, transaction }: StepContext<AboutUser>): UserEntry {
  const user = catalog.user(args.user)
  if (String(user.id) === transaction.notes.userId) return user
  throw securityError('USER_DOESNT_EXIST', args.user, 'The user was dropped meanwhile')
}

/** One edit, which is in force on every server before the operation ends. */
export function editUser<Arguments extends AboutUser>(
  name: string,
  change: (user: UserEntry, context: StepContext<Arguments>, catalog: Catalog) => CatalogEdit,
): Array<Step<Arguments>> {
  const run = async (context: StepContext<Arguments>): Promise<void> => {
    await context.catalog.edit(context.guard, (catalog) => change(userOf(catalog, context), context, catalog))
  }
  return [{ name, commits: true, run }, TELL_SERVERS]
}
