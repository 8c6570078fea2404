import type { MoraineError } from '../base/errors.js'
import { escapeBytes } from '../data/bytes.js'
import {
  type Catalog,
  isVisible,
  type NamespaceEntry,
  SYSTEM_NAMESPACE_ID,
  SYSTEM_USER,
  type TableEntry,
} from '../metadata/catalog.js'
import {
  type NamespacePermission,
  ROOT_USER_ID,
  SERVER_AUTHORIZATION,
  type SystemPermission,
  type TablePermission,
  type UserEntry,
} from '../metadata/users.js'
import type { PermissionQuestion } from '../plugins/security-api.js'
import { badCredentials, securityError } from './errors.js'

const SERVER: UserEntry = {
  name: SYSTEM_USER,
  id: -1,
  passwordSerial: -1,
  authorizations: [SERVER_AUTHORIZATION],
  permissions: [],
}

/** Any one of these is enough. */
export interface Needs {
  readonly system?: readonly SystemPermission[]
  readonly namespace?: readonly NamespacePermission[]
  readonly table?: readonly TablePermission[]
}

/** What the site's plug-ins say in place of the catalog. */
export interface Overrides {
  readonly authorizations?: readonly Buffer[] | undefined
  readonly has?: ((question: PermissionQuestion) => boolean) | undefined
}

export const READ: Needs = { namespace: ['READ'], table: ['READ'] }
export const DROP_TABLE: Needs = { system: ['DROP_TABLE'], namespace: ['DROP_TABLE'], table: ['DROP_TABLE'] }
/** Nobody can grant on a table that is gone, so its snapshots are open to those who could have granted themselves READ. */
const READ_ORPHAN: Needs = { ...READ, system: ['ALTER_TABLE'] }

/** Who sent a request, and what they may do as of one catalog. */
export class Caller {
  readonly catalog: Catalog
  readonly #user: UserEntry
  readonly #overrides: Overrides

  static server(catalog: Catalog): Caller {
    return new Caller(catalog, SERVER, {})
  }

  constructor(catalog: Catalog, user: UserEntry, overrides: Overrides) {
    this.catalog = catalog
    this.#user = user
    this.#overrides = overrides
  }

  get name(): string {
    return this.#user.name
  }

  get id(): number {
    return this.#user.id
  }

  get isServer(): boolean {
    return this.#user === SERVER
  }

  get authorizations(): readonly Buffer[] {
    return this.#overrides.authorizations ?? this.#user.authorizations
  }

  /** The same user, as of a later catalog. */
  at(catalog: Catalog): Caller {
    const user = this.isServer ? SERVER : catalog.users.get(this.name)
    if (user?.id !== this.id) throw badCredentials(this.name)
    return new Caller(catalog, user, this.#overrides)
  }

  /** What a read may see. Asking for more than the user has is an error: the set is never narrowed silently. */
  using(asked: readonly Buffer[] | undefined): readonly Buffer[] {
    const missing = asked && this.#firstMissing(asked)
    if (!missing) return asked ?? this.authorizations
    const detail = `The user does not have the authorization ${escapeBytes(missing.subarray(0, 256))}`
    throw securityError('BAD_AUTHORIZATIONS', this.name, detail)
  }

  /** Whether a scan that is under way may go on. */
  mayStillRead(tableId: string, authorizations: readonly Buffer[]): boolean {
    const table = this.catalog.tables.get(tableId)
    return (
      table !== undefined && table.state !== 'deleted' && this.mayRead(table) && !this.#firstMissing(authorizations)
    )
  }

  mayRead(table: TableEntry): boolean {
    return this.mayOnTable(table, this.#needsToRead(table))
  }

  requireRead(table: TableEntry): void {
    this.requireOnTable(table, this.#needsToRead(table))
  }

  /** The permissions on a snapshot are the present ones on its table, so a revocation holds for the past too. */
  mayOnTable(table: TableEntry, needs: Needs): boolean {
    const owner = this.catalog.ownerOf(table)
    return this.#meets(needs, owner.namespaceId, owner)
  }

  hasSystem(permission: SystemPermission): boolean {
    if (this.isServer || this.id === ROOT_USER_ID) return true
    return this.#decide('system', '', permission, this.#user.permissions)
  }

  hasOnNamespace({ id, name, grants }: NamespaceEntry, permission: NamespacePermission): boolean {
    if (permission === 'READ' && id === SYSTEM_NAMESPACE_ID) return true
    return this.#decide('namespace', name, permission, grants?.[this.id])
  }

  /** Leaves out what comes through the namespace. */
  hasOnTable(table: TableEntry, permission: TablePermission): boolean {
    if (permission === 'READ' && table.namespaceId === SYSTEM_NAMESPACE_ID) return true
    const granted = table.grants?.[this.id]
    // A plug-in is asked by name, and the name of a table that is gone may be another's by now.
    if (!isVisible(table) && !granted?.includes(permission)) return false
    return this.#decide('table', table, permission, granted)
  }

  requireSystem(...system: readonly SystemPermission[]): void {
    if (!this.#meets({ system })) throw this.#lacks({ system })
  }

  requireOnNamespace({ id, name }: NamespaceEntry, needs: Needs): void {
    if (!this.#meets(needs, id)) throw this.#lacks(needs, name ? `namespace ${name}` : 'the default namespace')
  }

  requireOnTable(table: TableEntry, needs: Needs): void {
    if (!this.mayOnTable(table, needs))
      throw this.#lacks(needs, `table ${this.catalog.qualifiedName(this.catalog.ownerOf(table))}`)
  }

  denied(detail: string, place?: string): MoraineError {
    return securityError('PERMISSION_DENIED', this.name, detail, place)
  }

  #needsToRead(table: TableEntry): Needs {
    return table.kept && !isVisible(this.catalog.ownerOf(table)) ? READ_ORPHAN : READ
  }

  #meets(needs: Needs, namespaceId?: string, table?: TableEntry): boolean {
    if (this.isServer || (table && needs.table?.some((each) => this.hasOnTable(table, each)))) return true
    const namespace = namespaceId === undefined ? undefined : this.catalog.namespaces.get(namespaceId)
    if (namespace && needs.namespace?.some((each) => this.hasOnNamespace(namespace, each))) return true
    return needs.system?.some((each) => this.hasSystem(each)) ?? false
  }

  #decide(
    level: PermissionQuestion['level'],
    on: string | TableEntry,
    permission: string,
    granted: readonly string[] | undefined,
  ): boolean {
    const stored = granted?.includes(permission) ?? false
    const { has } = this.#overrides
    if (!has) return stored
    const name = typeof on === 'string' ? on : this.catalog.qualifiedName(on)
    return has({ user: this.name, level, name, permission, stored })
  }

  #firstMissing(asked: readonly Buffer[]): Buffer | undefined {
    if (asked === this.authorizations || asked.length === 0) return undefined
    const held = new Set(this.authorizations.map((each) => each.toString('latin1')))
    return asked.find((each) => !held.has(each.toString('latin1')))
  }

  #lacks({ system = [], namespace = [], table = [] }: Needs, place?: string): MoraineError {
    const names = [
      ...table.map((each) => `Table.${each}`),
      ...namespace.map((each) => `Namespace.${each}`),
      ...system.map((each) => `System.${each}`),
    ]
    return this.denied(`User does not have permission to perform this action. It needs ${names.join(' or ')}`, place)
  }
}

/** Whether the caller may delete the snapshot, or purge the deleted table. */
export function mayRemove(caller: Caller, entry: TableEntry): boolean {
  return entry.snapshot?.takenBy === caller.id || caller.mayOnTable(entry, DROP_TABLE)
}
