// Logging in, and asking about users and changing them. Operations are recorded, so they carry hashes, never passwords.
import * as Schema from 'effect/Schema'
import { Bytes } from '../base/codec.js'
import { NamespacePermission, PasswordHash, Permission, SystemPermission, TablePermission } from '../metadata/users.js'
import { defineContract } from './operations.js'
import { defineCall, Nothing, WorkId } from './rpc.js'

const user = Schema.String
const password = Schema.String

export const listUsers = defineCall('listUsers', Nothing, Schema.Array(Schema.String))

export const hashPassword = defineCall('hashPassword', Schema.Struct({ password, id: WorkId }), PasswordHash, {
  costly: true,
})

export const testPassword = defineCall('testPassword', Schema.Struct({ user, password, id: WorkId }), Schema.Boolean, {
  costly: true,
})

export const getAuthorizations = defineCall('getAuthorizations', Schema.Struct({ user }), Schema.Array(Bytes))

/** Sorted by name. Namespaces and tables on which the user has nothing are left out. */
export const UserPermissions = Schema.Struct({
  system: Schema.Array(SystemPermission),
  namespaces: Schema.Array(Schema.Struct({ name: Schema.String, permissions: Schema.Array(NamespacePermission) })),
  tables: Schema.Array(Schema.Struct({ name: Schema.String, permissions: Schema.Array(TablePermission) })),
})
export type UserPermissions = typeof UserPermissions.Type

export const getPermissions = defineCall('getPermissions', Schema.Struct({ user }), UserPermissions)

export const hasPermission = defineCall(
  'hasPermission',
  Schema.Struct({ user, permission: Permission }),
  Schema.Boolean,
)

/** Fails unless the caller may read the table. */
export const checkRead = defineCall('checkRead', Schema.Struct({ table: Schema.String }), Nothing)

export const createUser = defineContract('createUser', Schema.Struct({ user, password: PasswordHash }))

export const dropUser = defineContract('dropUser', Schema.Struct({ user }))

export const changePassword = defineContract('changePassword', Schema.Struct({ user, password: PasswordHash }))

/** With `add`, the user keeps those that they have. */
export const setAuthorizations = defineContract(
  'setAuthorizations',
  Schema.Struct({ user, authorizations: Schema.Array(Bytes), add: Schema.Boolean }),
)

export const changePermission = defineContract(
  'changePermission',
  Schema.Struct({ user, permission: Permission, grant: Schema.Boolean }),
)
