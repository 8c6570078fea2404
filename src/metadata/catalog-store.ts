import * as Schema from 'effect/Schema'
import { type Properties, type RecordCodec, recordCodec } from '../base/codec.js'
import { sumOf } from '../base/collections.js'
import { MoraineError } from '../base/errors.js'
import type { Commit, Condition, Coordinator, CoordinatorEntry } from '../platform/ports.js'
import { Catalog, NamespaceEntry, SystemEntry, TableEntry } from './catalog.js'
import { UserEntry } from './users.js'

export const CATALOG_PREFIX = 'catalog/'
/**
 * Every edit rewrites this key and compares its revision, so edits are serial and one read tells if a copy is current.
 * Servers refuse to start without it.
 */
export const SYSTEM_KEY: string = `${CATALOG_PREFIX}system`

interface Section<T> {
  readonly prefix: string
  readonly codec: RecordCodec<T>
  idOf(entry: T): string
}

/** Bounds on what the system record tells of the latest edits, since every renewal of a lease reads it. */
const RECENT_EDITS_MAX = 4
const RECENT_KEYS_MAX = 8

/** The keys that an edit wrote or removed, and the revision that it was made to. */
const RecentEdit = Schema.Struct({ from: Schema.Int, keys: Schema.Array(Schema.String) })
type RecentEdit = typeof RecentEdit.Type

const systemCodec = recordCodec(
  'The system record',
  1,
  Schema.Struct({ ...SystemEntry.fields, recentEdits: Schema.optional(Schema.Array(RecentEdit)) }),
)
const TABLES: Section<TableEntry> = {
  prefix: `${CATALOG_PREFIX}tables/`,
  codec: recordCodec('A table record', 2, TableEntry),
  idOf: (table) => table.id,
}
const NAMESPACES: Section<NamespaceEntry> = {
  prefix: `${CATALOG_PREFIX}namespaces/`,
  codec: recordCodec('A namespace record', 1, NamespaceEntry),
  idOf: (namespace) => namespace.id,
}
const USERS: Section<UserEntry> = {
  prefix: `${CATALOG_PREFIX}users/`,
  codec: recordCodec('A user record', 1, UserEntry),
  idOf: (user) => user.name,
}

/** Entries to write, and the ids (for users, the names) of entries to remove. */
export interface CatalogEdit {
  readonly system?: SystemEntry
  readonly tables?: readonly TableEntry[]
  readonly namespaces?: readonly NamespaceEntry[]
  readonly users?: readonly UserEntry[]
  readonly removeTables?: readonly string[]
  readonly removeNamespaces?: readonly string[]
  readonly removeUsers?: readonly string[]
}

function keyOf(section: Section<never>['prefix'], id: string): string {
  return section + encodeURIComponent(id)
}

/** The commit that applies an edit to the catalog at `revision`; 0 creates the catalog. */
export function catalogCommit(
  revision: number,
  edit: CatalogEdit & { readonly system: SystemEntry },
  earlierEdits: readonly RecentEdit[] = [],
): Required<Commit> {
  const puts = <T>(section: Section<T>, entries: readonly T[] = []): Array<{ key: string; value: Buffer }> =>
    entries.map((entry) => ({ key: keyOf(section.prefix, section.idOf(entry)), value: section.codec.encode(entry) }))
  const deletes = (prefix: string, ids: readonly string[] = []): string[] => ids.map((id) => keyOf(prefix, id))
  const written = [...puts(TABLES, edit.tables), ...puts(NAMESPACES, edit.namespaces), ...puts(USERS, edit.users)]
  const removed = [
    ...deletes(TABLES.prefix, edit.removeTables),
    ...deletes(NAMESPACES.prefix, edit.removeNamespaces),
    ...deletes(USERS.prefix, edit.removeUsers),
  ]
  const latest = { from: revision, keys: [...written.map(({ key }) => key), ...removed] }
  const recentEdits = [...earlierEdits, latest].slice(-RECENT_EDITS_MAX)
  while (sumOf(recentEdits, ({ keys }) => keys.length) > RECENT_KEYS_MAX) recentEdits.shift()
  return {
    conditions: [{ key: SYSTEM_KEY, revision }],
    puts: [{ key: SYSTEM_KEY, value: systemCodec.encode({ ...edit.system, recentEdits }) }, ...written],
    deletes: removed,
  }
}

export async function catalogExists(coordinator: Coordinator): Promise<boolean> {
  return (await coordinator.get(SYSTEM_KEY)) !== undefined
}

/** A process's copy of the catalog. The copy only moves forward. */
export class CatalogStore {
  readonly #coordinator: Coordinator
  readonly #site: Properties
  #decoded = new Map<string, { readonly revision: number; readonly value: unknown }>()
  #current: Catalog | undefined
  /** What `#current` was made from, by key. */
  #entries: ReadonlyMap<string, CoordinatorEntry> = new Map()
  #recentEdits: readonly RecentEdit[] = []

  constructor(coordinator: Coordinator, site: Properties) {
    this.#coordinator = coordinator
    this.#site = site
  }

  /** As of the last `read`. */
  get current(): Catalog {
    if (this.#current) return this.#current
    throw new MoraineError('NOT_SERVING', 'The server is still starting')
  }

  /** Includes every edit that ended before the call. */
  async read(): Promise<Catalog> {
    const head = await this.#coordinator.get(SYSTEM_KEY)
    if (head && this.#current && this.#current.revision >= head.revision) return this.#current
    const entries = (head && (await this.#readChanges(head))) ?? (await this.#coordinator.list(CATALOG_PREFIX))
    const system = entries.find((entry) => entry.key === SYSTEM_KEY)
    if (!system) throw new MoraineError('MISCONFIGURED', 'The instance does not exist. Run "moraine init" first.')
    if (!this.#current || this.#current.revision < system.revision) this.#current = this.#decode(system, entries)
    return this.#current
  }

  /**
   * Commits what `change` makes of the current catalog, if `guard` still holds. Losing a race fails with a transient
   * error. The caller then repeats the call, so `change` must give undefined once its work is there.
   */
  async edit(guard: readonly Condition[], change: (catalog: Catalog) => CatalogEdit | undefined): Promise<Catalog> {
    await this.read()
    const catalog = this.current
    const edit = change(catalog)
    if (!edit) return catalog
    const commit = catalogCommit(
      catalog.revision,
      { ...edit, system: edit.system ?? catalog.system },
      this.#recentEdits,
    )
    const revision = await this.#coordinator.commit({ ...commit, conditions: [...commit.conditions, ...guard] })
    if (revision === undefined) throw new MoraineError('BUSY', 'The catalog changed during an edit')
    return this.read()
  }

  /**
   * All entries as of `head`, for the price of those that have changed. Undefined if the copy is too far behind, or
   * another edit gets in the way. Otherwise each edit would have every server fetch every table.
   */
  async #readChanges(head: CoordinatorEntry): Promise<CoordinatorEntry[] | undefined> {
    const { recentEdits = [] } = systemCodec.decode(head.value)
    const first = recentEdits.findLastIndex(({ from }) => from === this.#current?.revision)
    if (first < 0) return undefined
    const entries = new Map(this.#entries).set(SYSTEM_KEY, head)
    const keys = [...new Set(recentEdits.slice(first).flatMap((edit) => edit.keys))]
    const found = await Promise.all(keys.map((key) => this.#coordinator.get(key)))
    if (found.some((entry) => entry && entry.revision > head.revision)) return undefined
    // An absent key does not say when it went.
    if (found.includes(undefined) && (await this.#coordinator.get(SYSTEM_KEY))?.revision !== head.revision)
      return undefined
    for (const [at, entry] of found.entries()) {
      if (entry) entries.set(entry.key, entry)
      else entries.delete(keys[at]!)
    }
    return [...entries.values()].sort((a, b) => (a.key < b.key ? -1 : 1))
  }

  #decode(head: CoordinatorEntry, entries: readonly CoordinatorEntry[]): Catalog {
    const { recentEdits = [], ...system } = systemCodec.decode(head.value)
    const known = this.#decoded
    this.#decoded = new Map()
    const section = <T>({ prefix, codec, idOf }: Section<T>): Map<string, T> => {
      const found = new Map<string, T>()
      for (const { key, value, revision } of entries) {
        if (!key.startsWith(prefix)) continue
        const earlier = known.get(key)
        const entry = earlier?.revision === revision ? (earlier.value as T) : codec.decode(value)
        this.#decoded.set(key, { revision, value: entry })
        found.set(idOf(entry), entry)
      }
      return found
    }
    const catalog = new Catalog(
      {
        revision: head.revision,
        system,
        namespaces: section(NAMESPACES),
        tables: section(TABLES),
        users: section(USERS),
      },
      this.#site,
    )
    this.#entries = new Map(entries.map((entry) => [entry.key, entry]))
    this.#recentEdits = recentEdits
    return catalog
  }
}
