// What a restore is to bring into a store, and what it would overwrite there.
import { isDeepStrictEqual } from 'node:util'
import * as Schema from 'effect/Schema'
import { recordCodec } from '../../base/codec.js'
import { invalidArgument, MoraineError } from '../../base/errors.js'
import type { BackupContents } from '../../metadata/backup-contents.js'
import { type Catalog, isVisible, ROOT_USER, SYSTEM_NAMESPACE_ID } from '../../metadata/catalog.js'
import type { UserEntry } from '../../metadata/users.js'
import { namespaceInWords, refuseHarmfulInheritance } from './inheritance.js'
import { RestoreRequest } from './request.js'
import { counterpartOf, UserMap } from './user-map.js'

const CONFLICTS_SHOWN_MAX = 10

const RestorePlan = Schema.Struct({
  ...RestoreRequest.fields,
  /** Where the store has put each file. */
  files: Schema.Array(Schema.Struct({ name: Schema.String, path: Schema.String })),
})
export type RestorePlan = typeof RestorePlan.Type

export const planCodec = recordCodec("A restore's plan", 1, RestorePlan)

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
  if (!overwrite) refuseOverwriting(catalog, request)
  refuseHarmfulInheritance(catalog, request, submitter)
}

function refuseOverwriting(catalog: Catalog, { contents, everything }: RestoreRequest): void {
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
  const gainsPower = ({ name, permissions }: UserEntry): boolean =>
    tables.length > 0 && permissions.length > 0 && !catalog.users.has(name)
  const conflicts = [
    ...contents.users.filter(gainsPower).map(({ name }) => `who holds system permissions (by adding the user ${name})`),
    ...contents.users.filter((user) => !isUserFree(catalog, contents, user)).map(({ name }) => `the user ${name}`),
    ...changed(catalog.system.properties, users.properties(contents.properties), tables.length > 0).map(
      (name) => `the setting ${name}`,
    ),
  ]
  for (const { name, properties, grants } of contents.namespaces) {
    const present = [...catalog.namespaces.values()].find((namespace) => namespace.name === name)
    if (!present) continue
    const hasTables = tables.some(({ namespaceId }) => namespaceId === present.id)
    const of = `of ${namespaceInWords(name)}`
    for (const key of changed(present.properties, users.properties(properties), hasTables))
      conflicts.push(`the setting ${key} ${of}`)
    const admitsNewUser = contents.users.some(({ id }) => grants[id]?.length && users.id(id) === undefined)
    if ((hasTables && admitsNewUser) || changed(present.grants ?? {}, users.grants(grants), hasTables).length > 0)
      conflicts.push(`the grants ${of}`)
  }
  return conflicts
}
