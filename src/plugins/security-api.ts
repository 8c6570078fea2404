// The plug-ins that replace how users are checked. Each is named by a site setting, and runs on every server.
import type { BytesLike } from '../data/bytes.js'

export interface AuthenticatorSpec {
  /** Only `true` lets the user in, and only a user who exists. It is never asked about root. */
  authenticate(user: string, password: string): boolean | Promise<boolean>
}

export interface AuthorizorSpec {
  /** All that the user has, given those that are stored. A server keeps the answer for a few seconds. */
  authorizations(user: string, stored: readonly Buffer[]): readonly BytesLike[] | Promise<readonly BytesLike[]>
}

export interface PermissionQuestion {
  readonly user: string
  readonly level: 'system' | 'namespace' | 'table'
  /** The namespace or table. Empty at the level of the system, and for the default namespace. */
  readonly name: string
  readonly permission: string
  /** Whether it was granted. */
  readonly stored: boolean
}

export interface PermissionHandlerSpec {
  /** Only `true` gives the permission. It is asked for every request, so it must answer from memory. */
  has(question: PermissionQuestion): boolean
}

export interface SecuritySpecs {
  readonly authenticator: AuthenticatorSpec
  readonly authorizor: AuthorizorSpec
  readonly 'permission handler': PermissionHandlerSpec
}
