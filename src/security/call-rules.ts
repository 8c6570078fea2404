// Who may make each call. A call cannot be defined without a line here.
import { MoraineError } from '../base/errors.js'
import { type Catalog, SYSTEM_NAMESPACE_ID, type TableEntry } from '../metadata/catalog.js'
import type { Extent } from '../metadata/extent.js'
import { snapshotNamed } from '../metadata/history.js'
import { type Caller, type Needs, READ } from './caller.js'
import { OPERATION_RULES } from './operation-rules.js'
import { administrator, anyUser, type Rule, serversOnly } from './rule.js'

const WRITE: Needs = { namespace: ['WRITE'], table: ['WRITE'] }

interface ReadRequest {
  readonly extent: Extent
  readonly tableName?: string | undefined
}

interface WriteRequest {
  readonly tableName?: string | undefined
  readonly tablets: ReadonlyArray<{ readonly extent: Extent; readonly conditions?: unknown }>
  readonly action?: unknown
  readonly guard?: unknown
}

/**
 * A table that this server has yet to hear of, has forgotten, or knows by another name, is for the directory to explain.
 * That comes before any permission: the rights on a table that the caller did not mean say nothing.
 */
export function tableMeant(catalog: Catalog, { tableId }: Extent, tableName: string | undefined): TableEntry {
  const table = catalog.tables.get(tableId)
  if (!table) throw new MoraineError('NOT_SERVING', `Table ${tableId} is not online on this server`)
  // Its tablets may stay here for as long as they cannot flush, so the client must not wait for them to leave.
  if (table.state === 'deleted')
    throw new MoraineError('TABLE_NOT_FOUND', `Table ${catalog.qualifiedName(table)} has been deleted`)
  if (tableName === undefined || catalog.qualifiedName(table) === tableName) return table
  throw new MoraineError('NOT_SERVING', `Table ${tableId} is no longer named ${tableName}`)
}

function reader(caller: Caller, { extent, tableName }: ReadRequest): void {
  caller.requireRead(tableMeant(caller.catalog, extent, tableName))
}

function snapshotReader(caller: Caller, { name }: { readonly name: string }): void {
  caller.requireRead(snapshotNamed(caller.catalog, name))
}

function writer(caller: Caller, { tablets, tableName, action, guard }: WriteRequest): void {
  if (guard !== undefined) serversOnly(caller)
  for (const { extent, conditions } of tablets) {
    const table = tableMeant(caller.catalog, extent, tableName)
    if (table.namespaceId === SYSTEM_NAMESPACE_ID)
      throw caller.denied('Only servers write to the system tables', `table ${caller.catalog.qualifiedName(table)}`)
    caller.requireOnTable(table, WRITE)
    if (conditions !== undefined || action !== undefined) caller.requireOnTable(table, READ)
  }
}

function selfOrAdministrator(caller: Caller, { user }: { readonly user: string }): void {
  if (user !== caller.name) administrator(caller)
}

function selfOrUserManager(caller: Caller, { user }: { readonly user: string }): void {
  if (user !== caller.name) caller.requireSystem('SYSTEM', 'CREATE_USER', 'ALTER_USER', 'DROP_USER')
}

export const CALL_RULES = {
  // The only call that needs no token.
  logIn: anyUser,
  // It reaches only the caller's own requests.
  withdraw: anyUser,

  serverTime: anyUser,
  write: writer,
  writeTablet: writer,
  startScan: reader,
  readRow: reader,
  readPage: reader,
  // The handler asks again after each wait.
  readChanges(caller: Caller, { tablets }: { readonly tablets: readonly ReadRequest[] }): void {
    for (const { extent } of tablets) reader(caller, { extent })
  },
  snapshotMarks: snapshotReader,
  // A session answers only its own user, and only while `mayStillRead` holds.
  continueScan: anyUser,
  closeScan: anyUser,
  checkRead: (caller: Caller, { table }: { readonly table: string }): void =>
    caller.requireOnTable(caller.catalog.tableNamed(table), READ),

  locateRoot: anyUser,
  locateMaster: anyUser,
  describeInstance: anyUser,
  describeTable: anyUser,
  listTabletServers: anyUser,
  listTables: anyUser,
  listNamespaces: anyUser,
  // It lists only what the caller may read or remove.
  listHistory: anyUser,
  locateSnapshot: snapshotReader,
  getProperties: anyUser,
  ping: anyUser,
  classKind: anyUser,

  listUsers: anyUser,
  hashPassword: anyUser,
  testPassword: selfOrAdministrator,
  getAuthorizations: selfOrAdministrator,
  getPermissions: selfOrUserManager,
  hasPermission: selfOrUserManager,

  // OPERATION_RULES decide what may be submitted. An outcome is told to its submitter, or to an administrator.
  operationEpoch: anyUser,
  submitOperation: anyUser,
  awaitOperation: anyUser,

  // A user reports within trace.rate.max, and reads only their own spans unless they are an administrator.
  reportSpans: anyUser,
  readTrace: anyUser,
  listTraces: administrator,

  tableObstacle: OPERATION_RULES.setTableOnline,

  listScans: administrator,
  listCompactions: administrator,
  listTransactions: administrator,
  endTransaction: administrator,
  stopServers: administrator,
  stopMasters: administrator,

  // A backup holds every label and the hashes of passwords.
  readCatalog: administrator,
  readTableFile: administrator,
  noteBackup: administrator,
  sendRestoreFile: OPERATION_RULES.restoreBackup,
  continueRestore: OPERATION_RULES.restoreBackup,

  loadTablets: serversOnly,
  unloadTablets: serversOnly,
  flushTablets: serversOnly,
  compactTablets: serversOnly,
  cancelCompactions: serversOnly,
  importFiles: serversOnly,
  verifyImport: serversOnly,
  refreshCatalog: serversOnly,
  filesInUse: serversOnly,
  tableSpace: serversOnly,
  lacksRoom: serversOnly,
  wallClock: serversOnly,
  stopServer: serversOnly,
  requestSplits: serversOnly,
  processStatus: serversOnly,
  tabletMemory: serversOnly,
  actorTree: serversOnly,
} as const satisfies Record<string, Rule<never>>

export type CallRules = typeof CALL_RULES
