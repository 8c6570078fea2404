// Who may submit each operation. An operation cannot be defined without a line here.
import type { Properties } from '../base/codec.js'
import type { Configuration } from '../config/configuration.js'
import { iteratorProperties } from '../config/iterator-properties.js'
import { DEFAULT_LABEL } from '../config/properties.js'
import type { IteratorScope, IteratorSetting } from '../iterators/iterator.js'
import { SYSTEM_NAMESPACE_ID, splitTableName, type TableEntry } from '../metadata/catalog.js'
import { deletedTableNamed, snapshotNamed } from '../metadata/history.js'
import { isQuota } from '../metadata/quotas.js'
import type { Permission } from '../metadata/users.js'
import { type Caller, DROP_TABLE, mayRemove, type Needs, READ } from './caller.js'
import {
  levelsAround,
  permitInCompactions,
  permitIteratorProperties,
  permitMeeting,
  permitOptions,
  permitPastDefaultLabel,
} from './label-rules.js'
import { administrator, type Rule, serversOnly } from './rule.js'

const ALTER_TABLE: Needs = { system: ['ALTER_TABLE'], namespace: ['ALTER_TABLE'], table: ['ALTER_TABLE'] }
const RESHAPE: Needs = { ...ALTER_TABLE, system: ['SYSTEM', 'ALTER_TABLE'] }
const FLUSH: Needs = { namespace: ['ALTER_TABLE', 'WRITE'], table: ['ALTER_TABLE', 'WRITE'] }
const COMPACT: Needs = { ...FLUSH, system: ['ALTER_TABLE'] }
const SNAPSHOT: Needs = {
  system: ['ALTER_TABLE', 'CREATE_TABLE'],
  namespace: ['ALTER_TABLE', 'CREATE_TABLE'],
  table: ['ALTER_TABLE'],
}
const ALTER_NAMESPACE: Needs = { system: ['ALTER_NAMESPACE'], namespace: ['ALTER_NAMESPACE'] }

/** These decide when the master removes scheduled snapshots and deleted tables. */
const ERASING_SETTINGS: readonly string[] = ['table.snapshot.interval', 'table.snapshot.keep', 'table.delete.retention']

type OnTable = { readonly table: string }
type OnDeleted = OnTable & { readonly id?: string | undefined }
type Target = {
  readonly table?: string | undefined
  readonly namespace?: string | undefined
  readonly user?: string | undefined
}
type Iterator = { readonly className: string }

function onTable(needs: Needs): Rule<OnTable> {
  return (caller, { table }) => caller.requireOnTable(caller.catalog.tableNamed(table), needs)
}

function onNamespace(needs: Needs): Rule<{ readonly namespace: string }> {
  return (caller, { namespace }) => caller.requireOnNamespace(caller.catalog.namespaceNamed(namespace), needs)
}

function creator(caller: Caller, { table, properties = {} }: OnTable & { readonly properties?: Properties }): void {
  const namespace = caller.catalog.namespaceNamed(splitTableName(table).namespace)
  caller.requireOnNamespace(namespace, { system: ['CREATE_TABLE'], namespace: ['CREATE_TABLE'] })
  permitIteratorProperties(caller, { set: properties }, [caller.catalog.configuration.properties, namespace.properties])
}

function copier(caller: Caller, { table: name }: OnTable): void {
  const table = caller.catalog.tableNamed(name)
  caller.requireOnTable(table, READ)
  permitPastDefaultLabel(caller, caller.catalog.tableConfiguration(table.id))
}

/** Whoever makes a table of a snapshot's or a deleted table's cells needs what a clone needs. */
function reviver(caller: Caller, entry: TableEntry, table: string): void {
  creator(caller, { table })
  caller.requireRead(entry)
  permitMeeting(caller, entry, caller.catalog.namespaceNamed(splitTableName(table).namespace).id)
}

/** Gives the target's present settings. */
function configurer(caller: Caller, { target }: { readonly target: Target }): Configuration {
  const { catalog } = caller
  const { table, namespace, user } = target
  if (user !== undefined) administrator(caller)
  if (table !== undefined) {
    onTable(ALTER_TABLE)(caller, { table })
    return catalog.tableConfiguration(catalog.tableNamed(table).id)
  }
  if (namespace !== undefined) {
    onNamespace(ALTER_NAMESPACE)(caller, { namespace })
    return catalog.namespaceConfiguration(catalog.namespaceNamed(namespace).id)
  }
  administrator(caller)
  return catalog.configuration
}

/** A right on the namespace is not enough, or its own administrator could lift its quota. */
function permitQuotas(caller: Caller, names: readonly string[]): void {
  if (names.some(isQuota) && !caller.hasSystem('SYSTEM')) throw caller.denied('Changing a quota needs System.SYSTEM')
}

/** Whoever can have the master remove something needs the right to remove it. */
function permitErasing(caller: Caller, { table, namespace }: Target, names: readonly string[]): void {
  if (!names.some((name) => ERASING_SETTINGS.includes(name))) return
  if (table !== undefined) onTable(DROP_TABLE)(caller, { table })
  else if (namespace !== undefined)
    onNamespace({ system: ['DROP_TABLE'], namespace: ['DROP_TABLE'] })(caller, { namespace })
}

function granter(caller: Caller, { permission }: { readonly permission: Permission }): void {
  if ('system' in permission) caller.requireSystem('GRANT')
  else if ('table' in permission)
    onTable({ system: ['ALTER_TABLE'], namespace: ['ALTER_TABLE', 'GRANT'], table: ['GRANT'] })(caller, permission)
  else onNamespace({ system: ['ALTER_NAMESPACE'], namespace: ['ALTER_NAMESPACE', 'GRANT'] })(caller, permission)
}

export const OPERATION_RULES = {
  createTable: creator,
  importTable: creator,
  cloneTable(
    caller: Caller,
    args: OnTable & { readonly newName: string; readonly set: Properties; readonly exclude: readonly string[] },
  ): void {
    const { catalog } = caller
    creator(caller, { table: args.newName, properties: args.set })
    copier(caller, args)
    permitIteratorProperties(
      caller,
      { set: args.set, remove: args.exclude },
      levelsAround(catalog, { table: args.table }),
    )
    const source = catalog.tableNamed(args.table)
    const home = catalog.namespaceNamed(splitTableName(args.newName).namespace)
    if (home.id === source.namespaceId) return
    permitOptions(caller, Object.keys(source.properties), [home.properties])
    permitOptions(caller, Object.keys(home.properties), [source.properties])
  },
  exportTable: copier,
  importDirectory: onTable({ namespace: ['BULK_IMPORT'], table: ['BULK_IMPORT'] }),
  deleteTable: onTable(DROP_TABLE),
  purgeTable: (caller: Caller, { table, id }: OnDeleted): void =>
    caller.requireOnTable(deletedTableNamed(caller.catalog, table, id), DROP_TABLE),
  undeleteTable(
    caller: Caller,
    { table, id, newName = table }: OnDeleted & { readonly newName?: string | undefined },
  ): void {
    const deleted = deletedTableNamed(caller.catalog, table, id)
    caller.requireOnTable(deleted, DROP_TABLE)
    // A later namespace of the same name has other readers.
    if (!caller.catalog.namespaces.has(deleted.namespaceId)) reviver(caller, deleted, newName)
    else if (newName !== table) caller.requireOnTable(deleted, ALTER_TABLE)
  },

  // Taking a snapshot gives no right to read it, so an administrator may take one of any table.
  createSnapshot(caller: Caller, args: OnTable & { readonly scheduled?: boolean | undefined }): void {
    if (args.scheduled) serversOnly(caller)
    if (caller.hasSystem('SYSTEM')) return
    copier(caller, args)
    onTable(SNAPSHOT)(caller, args)
  },
  deleteSnapshot(caller: Caller, { name }: { readonly name: string }): void {
    const snapshot = snapshotNamed(caller.catalog, name)
    if (!mayRemove(caller, snapshot)) caller.requireOnTable(snapshot, DROP_TABLE)
  },
  restoreSnapshot: (caller: Caller, { name, newTable }: { readonly name: string; readonly newTable: string }): void =>
    reviver(caller, snapshotNamed(caller.catalog, name), newTable),

  // A backup can bring any user and any grant, which is as much as System.GRANT can give.
  restoreBackup(caller: Caller): void {
    administrator(caller)
    caller.requireSystem('GRANT')
  },

  renameTable: onTable(ALTER_TABLE),
  deleteRows: onTable({ system: ['SYSTEM'], namespace: ['WRITE'], table: ['WRITE'] }),

  addSplits: onTable(RESHAPE),
  mergeTablets: onTable(RESHAPE),
  setTableOnline: onTable(RESHAPE),
  flushTable: onTable(FLUSH),
  cancelCompactions: onTable(COMPACT),
  compactTable(caller: Caller, args: OnTable & { readonly iterators: readonly Iterator[] }): void {
    const table = caller.catalog.tableNamed(args.table)
    caller.requireOnTable(table, COMPACT)
    if (table.namespaceId === SYSTEM_NAMESPACE_ID && args.iterators.length > 0)
      throw caller.denied('Only servers change the cells of the system tables', `table ${args.table}`)
    for (const { className } of args.iterators) permitInCompactions(caller, className)
  },

  changeProperties(
    caller: Caller,
    args: { readonly target: Target; readonly set: Properties; readonly remove: readonly string[] },
  ): void {
    const names = [...Object.keys(args.set), ...args.remove]
    permitQuotas(caller, names)
    if (names.length > 0 && names.every(isQuota)) return
    const present = configurer(caller, args)
    permitErasing(caller, args.target, names)
    permitIteratorProperties(caller, args, levelsAround(caller.catalog, args.target))
    if (DEFAULT_LABEL in args.set || args.remove.includes(DEFAULT_LABEL)) permitPastDefaultLabel(caller, present)
  },
  attachIterator(
    caller: Caller,
    args: { readonly target: Target; readonly iterator: IteratorSetting; readonly scopes: readonly IteratorScope[] },
  ): void {
    configurer(caller, args)
    if (args.scopes.some((scope) => scope !== 'scan')) permitInCompactions(caller, args.iterator.className)
    const names = Object.keys(iteratorProperties(args.iterator, args.scopes))
    permitOptions(caller, names, levelsAround(caller.catalog, args.target))
  },
  removeIterator: configurer,
  addConstraint: configurer,
  setLocalityGroups: configurer,

  createNamespace(caller: Caller, { properties }: { readonly properties: Properties }): void {
    caller.requireSystem('CREATE_NAMESPACE')
    permitQuotas(caller, Object.keys(properties))
    permitIteratorProperties(caller, { set: properties }, [caller.catalog.configuration.properties])
  },
  deleteNamespace: onNamespace({ system: ['DROP_NAMESPACE'], namespace: ['DROP_NAMESPACE'] }),
  renameNamespace: onNamespace(ALTER_NAMESPACE),

  createUser: (caller: Caller): void => caller.requireSystem('CREATE_USER'),
  dropUser: (caller: Caller): void => caller.requireSystem('DROP_USER'),
  setAuthorizations: (caller: Caller): void => caller.requireSystem('ALTER_USER'),
  changePassword(caller: Caller, { user }: { readonly user: string }): void {
    if (user !== caller.name) caller.requireSystem('ALTER_USER')
  },
  changePermission: granter,
} as const satisfies Record<string, Rule<never>>

export type OperationRules = typeof OPERATION_RULES
