// What a restore is to bring into a store, and what it would overwrite there.
import { isDeepStrictEqual } from 'node:util'
import * as Schema from 'effect/Schema'
import { type Properties, recordCodec } from '../../base/codec.js'
import { invalidArgument, MoraineError } from '../../base/errors.js'
import { isSiteOnly, READER_PREFIX } from '../../config/properties.js'
import { BackupContents, originOf } from '../../metadata/backup-contents.js'
import { type Catalog, isVisible, ROOT_USER, SYSTEM_NAMESPACE_ID } from '../../metadata/catalog.js'
import type { Grants, UserEntry } from '../../metadata/users.js'
import { isReaderProperty } from '../../security/combiner-readers.js'

const CONFLICTS_SHOWN_MAX = 10
/** No user has this id, so as a combiner's reader it has no authorizations, like one who was dropped. */
const NOBODY = -2

const RestoreRequest = Schema.Struct({
  contents: BackupContents,
  /** Otherwise it brings only the tables, and those of their namespaces that the store lacks. */
  everything: Schema.Boolean,
  overwrite: Schema.Boolean,
})
export type RestoreRequest = typeof RestoreRequest.Type

const RestorePlan = Schema.Struct({
  ...RestoreRequest.fields,
  /** Where the store has put each file. */
  files: Schema.Array(Schema.Struct({ name: Schema.String, path: Schema.String })),
})
export type RestorePlan = typeof RestorePlan.Type

export const planCodec = recordCodec("A restore's plan", 1, RestorePlan)

/** The store's user who is that user of the backup. Sharing a name is not enough, except for root. */
export function counterpartOf(catalog: Catalog, contents: BackupContents, user: UserEntry): UserEntry | undefined {
  const present = catalog.users.get(user.name)
  const isSame = present && (user.name === ROOT_USER || originOf(catalog.system, present) === originOf(contents, user))
  return isSame ? present : undefined
}

/** Puts the store's user ids in place of the backup's. */
export class UserMap {
  readonly #ids = new Map<number, number | undefined>()

  constructor(catalog: Catalog, contents: BackupContents) {
    for (const user of contents.users) this.#ids.set(user.id, counterpartOf(catalog, contents, user)?.id)
  }

  id(old: number | undefined): number | undefined {
    return old === undefined ? undefined : this.#ids.get(old)
  }

  grants<Name>(grants: Grants<Name>): Grants<Name> {
    return Object.fromEntries(
      Object.entries(grants).flatMap(([old, names]) => {
        const id = this.id(Number(old))
        return id === undefined ? [] : [[id, names]]
      }),
    )
  }

  /** It also leaves out what only a site may set. */
  properties(properties: Properties): Properties {
    const mapped = (name: string): string =>
      isReaderProperty(name) ? READER_PREFIX + (this.id(Number(name.slice(READER_PREFIX.length))) ?? NOBODY) : name
    const kept = Object.entries(properties).filter(([name]) => !isSiteOnly(name))
    return Object.fromEntries(kept.map(([name, value]) => [mapped(name), value]))
  }
}

/** Whether the restore may write that user without overwriting one. */
export function isUserFree(catalog: Catalog, contents: BackupContents, user: UserEntry): boolean {
  const present = catalog.users.get(user.name)
  if (!present) return true
  const essence = ({ authorizations, properties = {} }: UserEntry): unknown[] => [authorizations, properties]
  // Every store has a root, whose password a restore never replaces.
  if (user.name === ROOT_USER)
    return [essence(user), [[], {}]].some((each) => isDeepStrictEqual(essence(present), each))
  const whole = (entry: UserEntry): unknown[] => [essence(entry), entry.password, entry.permissions]
  return counterpartOf(catalog, contents, user) !== undefined && isDeepStrictEqual(whole(present), whole(user))
}

export function visibleTableNames(catalog: Catalog): Set<string> {
  return new Set([...catalog.tables.values()].filter(isVisible).map((table) => catalog.qualifiedName(table)))
}

/** Throws if the restore would change something that it has not been told to. */
export function refuseConflicts(catalog: Catalog, request: RestoreRequest, submitter: string): void {
  const { contents, everything, overwrite } = request
  const own = everything && submitter !== ROOT_USER && contents.users.find(({ name }) => name === submitter)
  if (own && !isUserFree(catalog, contents, own))
    throw invalidArgument(`The backup would change the user ${submitter}, who is restoring it. Restore it as root.`)
  if (overwrite) return
  const names = visibleTableNames(catalog)
  const tables = contents.tables.filter(({ name }) => names.has(name)).map(({ name }) => `the table ${name}`)
  const conflicts = [...tables, ...(everything ? otherConflicts(catalog, contents) : [])]
  if (conflicts.length === 0) return
  const more = conflicts.length > CONFLICTS_SHOWN_MAX ? ` and ${conflicts.length - CONFLICTS_SHOWN_MAX} more` : ''
  throw new MoraineError(
    tables.length > 0 ? 'TABLE_EXISTS' : 'INVALID_ARGUMENT',
    `The restore would overwrite ${conflicts.slice(0, CONFLICTS_SHOWN_MAX).join(', ')}${more}, so nothing was changed. ` +
      'Add --overwrite, or choose tables with --table, which --as can rename.',
  )
}

function otherConflicts(catalog: Catalog, contents: BackupContents): string[] {
  const users = new UserMap(catalog, contents)
  const tables = [...catalog.tables.values()].filter(
    (table) => isVisible(table) && !table.internal && table.namespaceId !== SYSTEM_NAMESPACE_ID,
  )
  // Even an addition changes the tables that are there: it may be a filter, or a right to read them.
  const changed = (present: Record<string, unknown>, next: Record<string, unknown>, hasTables: boolean): string[] =>
    Object.keys(next).filter((key) => (hasTables || key in present) && !isDeepStrictEqual(present[key], next[key]))
  const conflicts = [
    ...contents.users.filter((user) => !isUserFree(catalog, contents, user)).map(({ name }) => `the user ${name}`),
    ...changed(catalog.system.properties, users.properties(contents.properties), tables.length > 0).map(
      (name) => `the setting ${name}`,
    ),
  ]
  for (const { name, properties, grants } of contents.namespaces) {
    const present = [...catalog.namespaces.values()].find((namespace) => namespace.name === name)
    if (!present) continue
    const hasTables = tables.some(({ namespaceId }) => namespaceId === present.id)
    const of = name ? `of the namespace ${name}` : 'of the default namespace'
    for (const key of changed(present.properties, users.properties(properties), hasTables))
      conflicts.push(`the setting ${key} ${of}`)
    const admitsNewUser = contents.users.some(({ id }) => grants[id]?.length && users.id(id) === undefined)
    if ((hasTables && admitsNewUser) || changed(present.grants ?? {}, users.grants(grants), hasTables).length > 0)
      conflicts.push(`the grants ${of}`)
  }
  return conflicts
}
