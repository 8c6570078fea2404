// Names, states and settings: all of the coordinator's contents that every server keeps a copy of.

import * as Schema from 'effect/Schema'
import { Properties, Token } from '../base/codec.js'
import { invalidArgument, MoraineError } from '../base/errors.js'
import { Configuration } from '../config/configuration.js'
import { DEFAULT_LABEL } from '../config/properties.js'
import { TableId } from './extent.js'
import { TimeType } from './tablet-record.js'
import { NamespacePermission, TablePermission, type UserEntry } from './users.js'

export const DEFAULT_NAMESPACE_ID = '+default'
export const SYSTEM_NAMESPACE_ID = '+accumulo'
export const ROOT_USER = 'root'
/** The name under which servers call each other. No user can have it. */
export const SYSTEM_USER = '!SYSTEM'

/** What a snapshot or a deleted table remembers of the moment at which it became one. */
export const Kept = Schema.Struct({
  /** By the master's wall clock, and by its calendar. They differ while a jump of that clock is doubted. */
  at: Schema.Int,
  believedAt: Schema.Int,
  /** That of the transaction. It orders entries by age, whatever the clocks said. */
  sequence: Schema.Int,
  /** The name of its namespace, which may be deleted before it. */
  namespace: Schema.String,
  /** The table settings of the system and that namespace. */
  inherited: Properties,
  wasOffline: Schema.optional(Schema.Boolean),
})
export type Kept = typeof Kept.Type

export const SnapshotOrigin = Schema.Struct({
  name: Schema.String,
  tableId: TableId,
  /** With the namespace, as it was then. */
  tableName: Schema.String,
  /** A user's id. */
  takenBy: Schema.Int,
  ttlMs: Schema.optional(Schema.Int),
  scheduled: Schema.optional(Schema.Boolean),
})
export type SnapshotOrigin = typeof SnapshotOrigin.Type

export const TableEntry = Schema.Struct({
  id: TableId,
  /** Without the namespace. */
  name: Schema.String,
  namespaceId: Schema.String,
  /** Clients see only tables that are online or offline. One that is `deleted` can come back, and one `deleting` cannot. */
  state: Schema.Literals(['creating', 'online', 'offline', 'snapshot', 'deleted', 'deleting']),
  timeType: TimeType,
  properties: Properties,
  /** The transaction that made it, by which a repeated step finds its own work. */
  createdBy: Schema.optional(Token),
  /** While a restore is making it: its place among the tables of that plan. */
  restoring: Schema.optional(Schema.Int),
  /** The id of the user whose quotas it counts towards. A table that 0.1.0 made has none. */
  creator: Schema.optional(Schema.Int),
  /** It was given cells of another table, which its creator may be unable to read. */
  copied: Schema.optional(Schema.Literal(true)),
  /** A server made it, not a user. */
  internal: Schema.optional(Schema.Literal(true)),
  grants: Schema.optional(Schema.Record(Schema.String, Schema.Array(TablePermission))),
  kept: Schema.optional(Kept),
  /** A snapshot has it from `creating` on. Its other fields are copies of its table's. */
  snapshot: Schema.optional(SnapshotOrigin),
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
  /** An instance that 0.1.0 made lacks it, and its users expect a deleted table's space back at once. */
  keepsDeleted: Schema.optional(Schema.Literal(true)),
  /** When the last complete backup began, by the master's wall clock. */
  backedUpAt: Schema.optional(Schema.Int),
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

/** Its tablets cover every row, and someone may yet read them. */
export function isWhole(table: TableEntry): boolean {
  return table.state !== 'creating' && table.state !== 'deleting'
}

/** One consistent snapshot, seen through this process's site settings. */
export class Catalog implements CatalogContents {
  readonly revision: number
  readonly system: SystemEntry
  readonly namespaces: ReadonlyMap<string, NamespaceEntry>
  readonly tables: ReadonlyMap<string, TableEntry>
  readonly users: ReadonlyMap<string, UserEntry>
  /** Where this instance's defaults differ from the usual ones. */
  readonly defaults: Properties
  readonly site: Properties
  readonly configuration: Configuration
  readonly #tableConfigurations = new Map<string, Configuration>()
  readonly #byName = new Map<string, TableEntry>()
  readonly #bySnapshotName = new Map<string, TableEntry>()

  constructor(contents: CatalogContents, site: Properties) {
    this.revision = contents.revision
    this.system = contents.system
    this.namespaces = contents.namespaces
    this.tables = contents.tables
    this.users = contents.users
    this.site = site
    this.defaults = contents.system.keepsDeleted ? {} : { 'table.delete.retention': '0' }
    this.configuration = new Configuration(this.defaults, site, contents.system.properties)
    for (const table of contents.tables.values()) {
      if (table.state === 'deleting' || table.state === 'deleted') continue
      if (table.snapshot) this.#bySnapshotName.set(table.snapshot.name, table)
      else this.#byName.set(this.qualifiedName(table), table)
    }
  }

  qualifiedName(table: TableEntry): string {
    const namespace = this.namespaces.get(table.namespaceId)?.name ?? table.kept?.namespace
    return namespace ? `${namespace}.${table.name}` : table.name
  }

  /** The entry whose name and grants count for this one. For a snapshot that is its table, for as long as that exists. */
  ownerOf(table: TableEntry): TableEntry {
    return (table.snapshot && this.tables.get(table.snapshot.tableId)) ?? table
  }

  /** It may still be being created. */
  holderOfSnapshotName(name: string): TableEntry | undefined {
    return this.#bySnapshotName.get(name)
  }

  /** A table that is still being created holds its name too. */
  hasTableNamed(qualified: string): boolean {
    return this.#byName.has(qualified)
  }

  requireFreeName(qualified: string): void {
    if (this.hasTableNamed(qualified)) throw new MoraineError('TABLE_EXISTS', `Table ${qualified} exists`)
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
    const configuration = table.snapshot ? this.#snapshotConfiguration(table) : this.#configurationOf(table)
    this.#tableConfigurations.set(id, configuration)
    return configuration
  }

  #configurationOf(table: TableEntry): Configuration {
    const shared = Object.entries(this.configuration.properties)
    // An iterator meant for every user table must not filter the metadata.
    const inherited = shared.filter(([name]) => table.namespaceId !== SYSTEM_NAMESPACE_ID || !changesCells(name))
    const namespace = this.namespaces.get(table.namespaceId)?.properties ?? table.kept?.inherited ?? {}
    return new Configuration(Object.fromEntries(inherited), namespace, table.properties)
  }

  /**
   * A snapshot shows its cells by the settings of its day. But those who read it are the table's readers of today, so
   * the table's present default label holds as well.
   */
  #snapshotConfiguration(snapshot: TableEntry): Configuration {
    const only = (properties: Properties, shaping: boolean): Properties =>
      Object.fromEntries(Object.entries(properties).filter(([name]) => shapesCells(name) === shaping))
    const present = only(this.configuration.properties, false)
    const frozen = new Configuration(this.site, present, only(snapshot.kept!.inherited, true), snapshot.properties)
    const owner = this.ownerOf(snapshot)
    const old = frozen.properties[DEFAULT_LABEL]
    const added = owner === snapshot ? undefined : this.tableConfiguration(owner.id).properties[DEFAULT_LABEL]
    if (!added || added === old) return frozen
    return new Configuration(frozen.properties, { [DEFAULT_LABEL]: old ? `(${old})&(${added})` : added })
  }
}

/** Whether a property decides what the cells in a table's files look like to a reader. */
export function shapesCells(property: string): boolean {
  return /^table\.(iterator\.|security\.|classpath\.)/.test(property)
}

/** Whether a property changes which cells a table accepts, keeps or shows. */
export function changesCells(property: string): boolean {
  return /^table\.(iterator\.|constraint\.|security\.|walog\.|failures\.)/.test(property)
}
