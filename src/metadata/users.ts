// Users and their permissions, as the catalog stores them. Permissions are listed in the order of Accumulo's ids.
import * as Schema from 'effect/Schema'
import { Bytes, Properties } from '../base/codec.js'

export const SystemPermission = Schema.Literals([
  'GRANT',
  'CREATE_TABLE',
  'DROP_TABLE',
  'ALTER_TABLE',
  'CREATE_USER',
  'DROP_USER',
  'ALTER_USER',
  'SYSTEM',
  'CREATE_NAMESPACE',
  'DROP_NAMESPACE',
  'ALTER_NAMESPACE',
])
export type SystemPermission = typeof SystemPermission.Type

export const NamespacePermission = Schema.Literals([
  'READ',
  'WRITE',
  'ALTER_NAMESPACE',
  'GRANT',
  'ALTER_TABLE',
  'CREATE_TABLE',
  'DROP_TABLE',
  'BULK_IMPORT',
  'DROP_NAMESPACE',
])
export type NamespacePermission = typeof NamespacePermission.Type

export const TablePermission = Schema.Literals(['READ', 'WRITE', 'BULK_IMPORT', 'ALTER_TABLE', 'GRANT', 'DROP_TABLE'])
export type TablePermission = typeof TablePermission.Type

export const SYSTEM_PERMISSIONS: readonly SystemPermission[] = SystemPermission.literals
export const NAMESPACE_PERMISSIONS: readonly NamespacePermission[] = NamespacePermission.literals
export const TABLE_PERMISSIONS: readonly TablePermission[] = TablePermission.literals

export const Permission = Schema.Union([
  Schema.Struct({ system: SystemPermission }),
  Schema.Struct({ namespace: Schema.String, permission: NamespacePermission }),
  Schema.Struct({ table: Schema.String, permission: TablePermission }),
])
export type Permission = typeof Permission.Type

/** By user id. They lie in the record of their table or namespace, and so come and go with it. */
export type Grants<Name> = Readonly<Record<string, readonly Name[]>>

/** The scheme fixes the cost, so nobody who sets a password can choose what checking it costs. */
export const PasswordHash = Schema.Struct({ scheme: Schema.Literal('scrypt-1'), salt: Bytes, hash: Bytes })
export type PasswordHash = typeof PasswordHash.Type

export const ROOT_USER_ID = 0

export const UserEntry = Schema.Struct({
  name: Schema.String,
  /** The sequence number of the transaction that created the user. A later user of the same name has another. */
  id: Schema.Int,
  /** For one that a restore made: the instance in which the user was created, and the id there. */
  origin: Schema.optional(Schema.String),
  /** The root of an embedded store starts without one, and cannot log in until it is set. */
  password: Schema.optional(PasswordHash),
  /** The sequence number of the transaction that last set the password. Tokens name it. */
  passwordSerial: Schema.Int,
  authorizations: Schema.Array(Bytes),
  permissions: Schema.Array(SystemPermission),
  /** The user's quotas. */
  properties: Schema.optional(Properties),
})
export type UserEntry = typeof UserEntry.Type

/** Servers alone have it. It hides what the metadata says of other users' writes. */
export const SERVER_AUTHORIZATION: Buffer = Buffer.from('!SYSTEM')
