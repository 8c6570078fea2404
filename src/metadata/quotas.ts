// Whom a quota is for, and which tables count towards it.
import type { Properties } from '../base/codec.js'
import { Configuration } from '../config/configuration.js'
import { QUOTA_PREFIX } from '../config/properties.js'
import type { Catalog, SnapshotOrigin, TableEntry } from './catalog.js'

/** Infinity is no limit. */
export interface Limits {
  readonly requests: number
  readonly bytes: number
  readonly scans: number
  readonly storage: number
  readonly tables: number
  readonly tablets: number
}

/** A user or a namespace that has a quota. */
export interface Account {
  readonly kind: 'user' | 'namespace'
  readonly name: string
  /** It survives a renaming, and is never given to another. */
  readonly key: string
  readonly limits: Limits
}

/** The accounts of one catalog. */
export class Quotas {
  static readonly #known = new WeakMap<Catalog, Quotas>()
  readonly all: readonly Account[]
  readonly #catalog: Catalog
  readonly #users = new Map<number, Account>()
  readonly #namespaces = new Map<string, Account>()

  static of(catalog: Catalog): Quotas {
    let quotas = Quotas.#known.get(catalog)
    if (!quotas) {
      quotas = new Quotas(catalog)
      Quotas.#known.set(catalog, quotas)
    }
    return quotas
  }

  private constructor(catalog: Catalog) {
    this.#catalog = catalog
    for (const { id, name, properties = {} } of catalog.users.values())
      if (hasQuota(properties)) this.#users.set(id, accountOf('user', id, name, properties))
    for (const { id, name, properties } of catalog.namespaces.values())
      if (hasQuota(properties)) this.#namespaces.set(id, accountOf('namespace', id, name, properties))
    this.all = [...this.#users.values(), ...this.#namespaces.values()]
  }

  ofUser(id: number | undefined): Account | undefined {
    return id === undefined ? undefined : this.#users.get(id)
  }

  ofNamespace(id: string | undefined): Account | undefined {
    return id === undefined ? undefined : this.#namespaces.get(id)
  }

  /** A table takes up the space of the user who created it, and of its namespace. */
  paying({ creator, namespaceId }: Pick<TableEntry, 'creator' | 'namespaceId'>): Account[] {
    return [this.ofUser(creator), this.ofNamespace(namespaceId)].filter((account) => account !== undefined)
  }

  /** Snapshots and deleted tables are not among them. */
  tablesOf(account: Account): TableEntry[] {
    return [...this.#catalog.tables.values()].filter(
      (table) => table.state !== 'deleting' && !table.kept && this.paying(table).includes(account),
    )
  }
}

/** A snapshot is charged to whoever took it. One that a schedule took is charged as its table is. */
export function payerOf({
  creator,
  namespaceId,
  snapshot,
}: Pick<TableEntry, 'creator' | 'namespaceId'> & {
  readonly snapshot: Pick<SnapshotOrigin, 'takenBy' | 'scheduled'>
}): Pick<TableEntry, 'creator' | 'namespaceId'> {
  return { creator: snapshot.scheduled ? creator : snapshot.takenBy, namespaceId }
}

/** For the start of a sentence. */
export function describeAccount({ kind, name }: Account): string {
  if (kind === 'user') return `User ${name}`
  return name ? `Namespace ${name}` : 'The default namespace'
}

export function isQuota(property: string): boolean {
  return property.startsWith(QUOTA_PREFIX)
}

function hasQuota(properties: Properties): boolean {
  return Object.keys(properties).some(isQuota)
}

function accountOf(kind: Account['kind'], id: string | number, name: string, properties: Properties): Account {
  const settings = new Configuration(properties)
  const limits = {
    requests: settings.get('quota.requests.rate'),
    bytes: settings.get('quota.bytes.rate'),
    scans: settings.get('quota.scans.max'),
    storage: settings.get('quota.storage.max'),
    tables: settings.get('quota.tables.max'),
    tablets: settings.get('quota.tablets.max'),
  }
  return { kind, name, key: `${kind} ${id}`, limits }
}
