// Names, states and settings: all of the coordinator's contents that every server keeps a copy of.

import * as Schema from 'effect/Schema'
import { Properties, Token } from '../base/codec.js'
import { invalidArgument, MoraineError } from '../base/errors.js'
import { Configuration } from '../config/configuration.js'
import { TableId } from './extent.js'
import { TimeType } from './tablet-record.js'
import { NamespacePermission, TablePermission, type UserEntry } from './users.js'

export const DEFAULT_NAMESPACE_ID = '+default'
export const SYSTEM_NAMESPACE_ID = '+accumulo'
export const ROOT_USER = 'root'
/** The name under which servers call each other. No user can have it. */
export const SYSTEM_USER = '!SYSTEM'

export const TableEntry = Schema.Struct({
  id: TableId,
  /** Without the namespace. */
  name: Schema.String,
  namespaceId: Schema.String,
  /** Clients see only tables that are online or offline. */
  state: Schema.Literals(['creating', 'online', 'offline', 'deleting']),
  timeType: TimeType,
  properties: Properties,
  /** The transaction that made it, by which a repeated step finds its own work. */
  createdBy: Schema.optional(Token),
  /** The id of the user whose quotas it counts towards. A table that 0.1.0 made has none. */
  creator: Schema.optional(Schema.Int),
  /** It was given cells of another table, which its creator may be unable to read. */
  copied: Schema.optional(Schema.Literal(true)),
  /** A server made it, not a user. */
  internal: Schema.optional(Schema.Literal(true)),
  grants: Schema.optional(Schema.Record(Schema.String, Schema.Array(TablePermission))),
})
export type TableEntry = typeof TableEntry.Type

export const NamespaceEntry = Schema.Struct({
  id: Schema.String,
  name: Schema.String,
  properties: Properties,
  grants: Schema.optional(Schema.Record(Schema.String, Schema.Array(NamespacePermission))),
})
export type NamespaceEntry = typeof NamespaceEntry.Type

export const SystemEntry = Schema.Struct({
  instanceName: Schema.String,
  instanceId: Schema.String,
  /** The number behind the next table or namespace id. */
  nextId: Schema.Int,
  /** In a cluster: what tells the right `instance.secret` from a wrong one. */
  secret: Schema.optional(Schema.Struct({ salt: Schema.String, check: Schema.String })),
  properties: Properties,
})
export type SystemEntry = typeof SystemEntry.Type

export interface CatalogContents {
  /** The coordinator's revision of the last edit. */
  readonly revision: number
  readonly system: SystemEntry
  readonly namespaces: ReadonlyMap<string, NamespaceEntry>
  readonly tables: ReadonlyMap<string, TableEntry>
  readonly users: ReadonlyMap<string, UserEntry>
}

const TABLE_NAME = /^(?:(\w{1,1024})\.)?(\w{1,1024})$/

export function splitTableName(qualified: string): { namespace: string; name: string } {
  const [, namespace = '', name] = TABLE_NAME.exec(qualified) ?? []
  if (name !== undefined) return { namespace, name }
  throw invalidArgument(
    `${JSON.stringify(qualified)} is not a table name: use letters, digits and _, with an optional "namespace." in front`,
  )
}

export function isVisible(table: TableEntry): boolean {
  return table.state === 'online' || table.state === 'offline'
}

/** One consistent snapshot, seen through this process's site settings. */
export class Catalog implements CatalogContents {
  readonly revision: number
  readonly system: SystemEntry
  readonly namespaces: ReadonlyMap<string, NamespaceEntry>
  readonly tables: ReadonlyMap<string, TableEntry>
  readonly users: ReadonlyMap<string, UserEntry>
  readonly site: Properties
  readonly configuration: Configuration
  readonly #tableConfigurations = new Map<string, Configuration>()
  readonly #byName: ReadonlyMap<string, TableEntry>

  constructor(contents: CatalogContents, site: Properties) {
    this.revision = contents.revision
    this.system = contents.system
    this.namespaces = contents.namespaces
    this.tables = contents.tables
    this.users = contents.users
    this.site = site
    this.configuration = new Configuration(site, contents.system.properties)
    const named = [...contents.tables.values()].filter((table) => table.state !== 'deleting')
    this.#byName = new Map(named.map((table) => [this.qualifiedName(table), table]))
  }

  qualifiedName(table: TableEntry): string {
    const namespace = this.namespaces.get(table.namespaceId)?.name
    return namespace ? `${namespace}.${table.name}` : table.name
  }

  /** A table that is still being created holds its name too. */
  requireFreeName(qualified: string): void {
    if (this.#byName.has(qualified)) throw new MoraineError('TABLE_EXISTS', `Table ${qualified} exists`)
  }

  tableNamed(qualified: string): TableEntry {
    const table = this.#byName.get(qualified)
    if (table && isVisible(table)) return table
    throw new MoraineError('TABLE_NOT_FOUND', `Table ${qualified} does not exist`)
  }

  table(id: string): TableEntry {
    const table = this.tables.get(id)
    if (table && isVisible(table)) return table
    throw new MoraineError('TABLE_NOT_FOUND', `Table (Id=${id}) does not exist`)
  }

  namespace(id: string): NamespaceEntry {
    const namespace = this.namespaces.get(id)
    if (namespace) return namespace
    throw new MoraineError('NAMESPACE_NOT_FOUND', `Namespace (Id=${id}) does not exist`)
  }

  namespaceNamed(name: string): NamespaceEntry {
    for (const namespace of this.namespaces.values()) if (namespace.name === name) return namespace
    throw new MoraineError('NAMESPACE_NOT_FOUND', `Namespace ${name} does not exist`)
  }

  user(name: string): UserEntry {
    const user = this.users.get(name)
    if (user) return user
    throw new MoraineError('USER_DOESNT_EXIST', `Error USER_DOESNT_EXIST for user ${name} - The user does not exist`)
  }

  namespaceConfiguration(id: string): Configuration {
    return new Configuration(this.configuration.properties, this.namespace(id).properties)
  }

  /** Throws for a table that has left the catalog: its settings are unknown, and the defaults could lose data. */
  tableConfiguration(id: string): Configuration {
    const known = this.#tableConfigurations.get(id)
    if (known) return known
    const table = this.tables.get(id) ?? this.table(id)
    const shared = Object.entries(this.configuration.properties)
    // An iterator meant for every user table must not filter the metadata.
    const inherited = shared.filter(([name]) => table.namespaceId !== SYSTEM_NAMESPACE_ID || !changesCells(name))
    const namespace = this.namespaces.get(table.namespaceId)?.properties ?? {}
    const configuration = new Configuration(Object.fromEntries(inherited), namespace, table.properties)
    this.#tableConfigurations.set(id, configuration)
    return configuration
  }
}

/** Whether a property changes which cells a table accepts, keeps or shows. */
export function changesCells(property: string): boolean {
  return /^table\.(iterator\.|constraint\.|security\.|walog\.|failures\.)/.test(property)
}
