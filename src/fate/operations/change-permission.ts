import { type Catalog, ROOT_USER, SYSTEM_NAMESPACE_ID } from '../../metadata/catalog.js'
import type { Grants } from '../../metadata/users.js'
import type { ArgumentsOf } from '../../protocol/operations.js'
import * as contracts from '../../protocol/user-calls.js'
import { securityError } from '../../security/errors.js'
import type { Operation } from '../operation.js'
import { editUser, onUser } from '../user-steps.js'

function toggled<Name>(held: readonly Name[] | undefined, name: Name, grant: boolean): Name[] {
  return [...(held ?? []).filter((each) => each !== name), ...(grant ? [name] : [])]
}

/** Also clears out the grants of users who have been dropped. */
function withGrants<Name>({ users }: Catalog, grants: Grants<Name>): Grants<Name> {
  const ids = new Set([...users.values()].map(({ id }) => String(id)))
  return Object.fromEntries(Object.entries(grants).filter(([id, held]) => ids.has(id) && held.length > 0))
}

export const changePermission: Operation<ArgumentsOf<typeof contracts.changePermission>> = {
  contract: contracts.changePermission,
  revokes: true,
  prepare({ user, permission, grant }, catalog, { name: caller }) {
    if ('system' in permission) {
      if (permission.system === 'GRANT')
        throw securityError('GRANT_INVALID', caller, 'System.GRANT can be neither granted nor revoked')
      if (user === ROOT_USER && !grant)
        throw securityError('PERMISSION_DENIED', caller, 'Root cannot lose a system permission')
      return onUser(catalog, user)
    }
    const on =
      'table' in permission ? catalog.tableNamed(permission.table) : catalog.namespaceNamed(permission.namespace)
    const namespaceId = 'namespaceId' in on ? on.namespaceId : on.id
    if (!grant && permission.permission === 'READ' && namespaceId === SYSTEM_NAMESPACE_ID)
      throw securityError('GRANT_INVALID', caller, 'Every user reads the system tables, to find tablets')
    return onUser(catalog, user, { grantedOn: on.id })
  },
  steps: editUser('change the permission', (user, { args: { permission, grant }, transaction }, catalog) => {
    if ('system' in permission)
      return { users: [{ ...user, permissions: toggled(user.permissions, permission.system, grant) }] }
    const changed = <Name>(grants: Grants<Name> | undefined, name: Name): Grants<Name> =>
      withGrants(catalog, { ...grants, [user.id]: toggled(grants?.[user.id], name, grant) })
    if ('table' in permission) {
      const table = catalog.table(transaction.notes.grantedOn!)
      return { tables: [{ ...table, grants: changed(table.grants, permission.permission) }] }
    }
    const namespace = catalog.namespace(transaction.notes.grantedOn!)
    return { namespaces: [{ ...namespace, grants: changed(namespace.grants, permission.permission) }] }
  }),
}
