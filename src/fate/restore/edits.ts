// A restore's edits of the catalog. Each function gives the next one, or undefined once its work is all there.
import { isDeepStrictEqual } from 'node:util'
import { MoraineError } from '../../base/errors.js'
import { type BackupTable, originOf } from '../../metadata/backup-contents.js'
import {
  type Catalog,
  isVisible,
  ROOT_USER,
  SYSTEM_USER,
  splitTableName,
  type TableEntry,
} from '../../metadata/catalog.js'
import type { CatalogEdit } from '../../metadata/catalog-store.js'
import { ROOT_USER_ID, TABLE_PERMISSIONS, type UserEntry } from '../../metadata/users.js'
import { ENTRIES_PER_EDIT, keptNow } from '../history-steps.js'
import { type StepContext, tableLock } from '../operation.js'
import { namespacesByName, pinnedTables, refuseHarmfulInheritance } from './inheritance.js'
import { isUserFree, type RestorePlan } from './plan.js'
import { counterpartOf, UserMap } from './user-map.js'

/** Other users' ids are numbers of transactions, which never come this far. `nextId` keeps those above it unique. */
const RESTORED_USER_IDS: number = 2 ** 48
const RETENTION = 'table.delete.retention'

export type NextEdit = (catalog: Catalog, plan: RestorePlan, context: StepContext<unknown>) => CatalogEdit | undefined

function takingIds({ system }: Catalog, count: number): CatalogEdit {
  return { system: { ...system, nextId: system.nextId + count } }
}

/** The restore's tables that clients cannot see yet. */
export function unbornTables(catalog: Catalog, { transaction }: StepContext<unknown>): TableEntry[] {
  return [...catalog.tables.values()].filter(
    (table) => table.createdBy === transaction.id && table.state === 'creating',
  )
}

/** When everything is restored, they get their settings and grants later, once the users exist. */
export const addNamespaces: NextEdit = (catalog, { contents, everything }, { ports }) => {
  const present = namespacesByName(catalog)
  const users = new UserMap(catalog, contents)
  const namespaces = contents.namespaces
    .filter(({ name }) => !present.has(name))
    .slice(0, ENTRIES_PER_EDIT(ports))
    .map(({ name, properties, grants }, at) => ({
      id: (catalog.system.nextId + at).toString(36),
      name,
      properties: everything ? {} : users.properties(properties),
      grants: everything ? {} : users.grants(grants),
    }))
  return namespaces.length > 0 ? { ...takingIds(catalog, namespaces.length), namespaces } : undefined
}

/**
 * The table keeps what it inherited as its own, where the namespace would not supply it. Under a new name it is a copy,
 * and has the grants of a clone, since its old ones may have been revoked.
 */
function settingsOf(
  catalog: Catalog,
  users: UserMap,
  table: BackupTable,
  namespaceId: string,
  soleGrantee: number | undefined,
): Pick<TableEntry, 'timeType' | 'properties' | 'creator' | 'copied' | 'grants'> {
  const supplied = catalog.namespaceConfiguration(namespaceId).properties
  const lacking = Object.entries(users.properties(table.inherited)).filter(([name, value]) => supplied[name] !== value)
  return {
    timeType: table.timeType,
    properties: { ...Object.fromEntries(lacking), ...users.properties(table.properties) },
    creator: users.id(table.creator),
    copied: table.copied,
    grants: soleGrantee === undefined ? users.grants(table.grants) : { [soleGrantee]: TABLE_PERMISSIONS },
  }
}

function soleGranteeOf({ renamedFrom }: RestorePlan, { transaction }: StepContext<unknown>): number | undefined {
  if (renamedFrom === undefined) return undefined
  // With the site's secret nobody has logged in, and a grant to the servers would leave the table to no user.
  return transaction.user === SYSTEM_USER ? ROOT_USER_ID : transaction.userId
}

/** One that will replace a table has another name until then. The transaction's lock keeps the old one in place. */
export const addTables: NextEdit = (catalog, plan, context) => {
  // Somebody may have taken a namespace's name since the plan was checked.
  refuseHarmfulInheritance(catalog, plan, context.transaction.user)
  const { contents, overwrite } = plan
  const { transaction, ports } = context
  const added = unbornTables(catalog, context).length
  const users = new UserMap(catalog, contents)
  const tables = contents.tables.slice(added, added + ENTRIES_PER_EDIT(ports)).map((table, at): TableEntry => {
    const { namespace, name } = splitTableName(table.name)
    const namespaceId = catalog.namespaceNamed(namespace).id
    const id = (catalog.system.nextId + at).toString(36)
    const old = overwrite && catalog.hasTableNamed(table.name) ? catalog.tableNamed(table.name) : undefined
    if (!old) catalog.requireFreeName(table.name)
    else if (!transaction.locks.some((lock) => lock.name === tableLock(old.id, true).name))
      throw new MoraineError('TABLE_EXISTS', `Table ${table.name} was made during the restore`)
    const identity = { id, namespaceId, createdBy: transaction.id, restoring: added + at }
    const settings = settingsOf(catalog, users, table, namespaceId, soleGranteeOf(plan, context))
    return { ...identity, ...settings, name: old ? `${name}~${id}` : name, state: 'creating' }
  })
  return tables.length > 0 ? { ...takingIds(catalog, tables.length), tables } : undefined
}

/** A user who replaces another of that name gets a new id, and so none of that one's grants. */
export const writeUsers: NextEdit = (catalog, { contents, everything, overwrite }, { transaction, ports }) => {
  const users: UserEntry[] = []
  for (const user of everything ? contents.users : []) {
    if (users.length === ENTRIES_PER_EDIT(ports)) break
    if (!overwrite && !isUserFree(catalog, contents, user)) continue
    const present = counterpartOf(catalog, contents, user)
    const { authorizations, permissions, properties, password } = user
    const id = RESTORED_USER_IDS + catalog.system.nextId + users.length
    const next: UserEntry = {
      ...(present ?? { name: user.name, id, origin: originOf(contents, user), passwordSerial: transaction.sequence }),
      authorizations,
      permissions,
      properties,
      password: user.name === ROOT_USER ? (present?.password ?? password) : password,
    }
    if (present && isDeepStrictEqual({ password: undefined, properties: undefined, ...present }, next)) continue
    const endsLogins = present?.password && !isDeepStrictEqual(present.password, next.password)
    users.push(endsLogins ? { ...next, passwordSerial: transaction.sequence } : next)
  }
  return users.length > 0 ? { ...takingIds(catalog, users.length), users } : undefined
}

/** What the backup does not mention stays, since other tables may depend on it. */
export const writeSettings: NextEdit = (catalog, plan, { ports }) => {
  const { contents, everything, overwrite } = plan
  if (!everything) return undefined
  const pinned = overwrite ? pinnedTables(catalog, plan) : []
  if (pinned.length > 0) return { tables: pinned.slice(0, ENTRIES_PER_EDIT(ports)) }
  const users = new UserMap(catalog, contents)
  const merged = <T extends object>(present: T, restored: T): T =>
    overwrite ? { ...present, ...restored } : { ...restored, ...present }
  const properties = merged(catalog.system.properties, users.properties(contents.properties))
  if (!isDeepStrictEqual(properties, catalog.system.properties)) return { system: { ...catalog.system, properties } }
  const byName = namespacesByName(catalog)
  const namespaces = contents.namespaces.flatMap((restored) => {
    const found = byName.get(restored.name)
    if (!found) return []
    const present = { ...found, grants: found.grants ?? {} }
    const next = {
      ...present,
      properties: merged(present.properties, users.properties(restored.properties)),
      grants: merged(present.grants, users.grants(restored.grants)),
    }
    return isDeepStrictEqual(next, present) ? [] : next
  })
  return namespaces.length > 0 ? { namespaces: namespaces.slice(0, ENTRIES_PER_EDIT(ports)) } : undefined
}

/** A table and the one that it replaces change places in one edit. The old one is then a deleted table like any other. */
export const showTables: NextEdit = (catalog, plan, context) => {
  const { contents } = plan
  const users = new UserMap(catalog, contents)
  const tables = unbornTables(catalog, context)
    .slice(0, ENTRIES_PER_EDIT(context.ports))
    .flatMap(({ restoring, ...entry }): TableEntry[] => {
      const table = contents.tables[restoring!]!
      const { name } = splitTableName(table.name)
      const settings = settingsOf(catalog, users, table, entry.namespaceId, soleGranteeOf(plan, context))
      const shown: TableEntry = { ...entry, ...settings, name, state: table.offline ? 'offline' : 'online' }
      const old = [...catalog.tables.values()].find(
        (each) => isVisible(each) && each.name === name && each.namespaceId === entry.namespaceId,
      )
      if (!old) return [shown]
      const kept = { ...keptNow(context, catalog, old), wasOffline: old.state === 'offline' }
      // The wrong backup may have been chosen, so the old table stays even where deleted ones do not.
      const isKept = catalog.tableConfiguration(old.id).get(RETENTION) > 0
      const properties = isKept ? old.properties : { ...old.properties, [RETENTION]: '1d' }
      return [shown, { ...old, properties, state: 'deleted', kept }]
    })
  return tables.length > 0 ? { tables } : undefined
}
