import type { Properties } from '../base/codec.js'
import { invalidArgument, MoraineError } from '../base/errors.js'
import { type Catalog, SYSTEM_NAMESPACE_ID, type TableEntry } from '../metadata/catalog.js'
import type { CatalogStore } from '../metadata/catalog-store.js'
import type { Condition, ServerPorts } from '../platform/ports.js'
import type { OperationContract } from '../protocol/operations.js'
import type { RpcClient } from '../protocol/rpc.js'
import type { MetadataStore } from '../routing/metadata-store.js'
import type { Caller } from '../security/caller.js'
import type { FileStore } from '../storage/file-store.js'
import type { Calendar } from '../tablet/calendar.js'
import type { RestoreInbox } from './restore/inbox.js'
import type { Lock, Transaction } from './transaction.js'

/** What the master lends to operations. */
export interface FateEnvironment {
  readonly ports: ServerPorts
  readonly catalog: CatalogStore
  readonly metadata: MetadataStore
  readonly rpc: RpcClient
  readonly files: FileStore
  /** The time by which snapshots and deleted tables age. */
  readonly calendar: Pick<Calendar, 'believed' | 'earliest'>
  readonly restores: RestoreInbox
  /** Has the master host or unhost tablets now, and not at its next routine look. */
  wakeAssigner(): void
}

export interface StepContext<Arguments> extends FateEnvironment {
  readonly args: Arguments
  readonly transaction: Transaction
  /** Every write must carry it: a step can be overtaken by its own retry, on this master or the next. */
  readonly guard: readonly Condition[]
  readonly signal: AbortSignal
  /** Lasts across retries of the step on one master. It may only save work. */
  readonly scratch: Set<string>
}

/**
 * A step can run any number of times, and be cut off anywhere. It fails with a transient error to be run again, which
 * is also how it waits. Any other error makes the transaction undo this step and those before it.
 */
export interface Step<Arguments> {
  readonly name: string
  /** May return notes, which later steps find in `transaction.notes`. */
  run(context: StepContext<Arguments>): Promise<Properties | undefined> | Promise<void>
  undo?(context: StepContext<Arguments>): Promise<void>
  /** There is no way back from this step on: it and all later ones are retried whatever goes wrong. */
  readonly pointOfNoReturn?: boolean
  /** Its one write has no undo. The step may still refuse, but cannot be cancelled: an attempt may have landed. */
  readonly commits?: boolean
}

export interface Prepared {
  readonly locks: readonly Lock[]
  readonly notes?: Properties
}

export interface Operation<Arguments> {
  readonly contract: OperationContract<Arguments>
  /**
   * Checks the request and resolves its names, or throws. It runs before the locks are held, so steps must check again
   * whatever another transaction could change. All locks are granted together, so there is no deadlock.
   */
  prepare(args: Arguments, catalog: Catalog, caller: Caller): Prepared
  readonly steps: ReadonlyArray<Step<Arguments>>
  /** It can take a user's access away, so other operations must not crowd it out. */
  readonly revokes?: boolean
  /** Past its point of no return it cannot be abandoned either, as only its own steps can put the table in order. */
  readonly mustFinish?: boolean
  /** Whether it makes an earlier transaction that holds its locks pointless. That one then fails, if it still can. */
  supersedes?(own: Transaction, earlier: Transaction): MoraineError | undefined
}

export function waitingFor(what: string): MoraineError {
  return new MoraineError('BUSY', `Waiting for ${what}`)
}

export function namespaceLock(id: string, exclusive: boolean): Lock {
  return { name: `namespace ${id}`, exclusive }
}

export function tableLock(id: string, exclusive: boolean): Lock {
  return { name: `table ${id}`, exclusive }
}

export function turnLock(turn: string, tableId: string): Lock {
  return { name: `${turn} ${tableId}`, exclusive: true }
}

/** `refused` ends the sentence "... is a system table, and cannot". */
export function userTable(catalog: Catalog, name: string, refused: string): TableEntry {
  const table = catalog.tableNamed(name)
  if (table.namespaceId === SYSTEM_NAMESPACE_ID)
    throw invalidArgument(`${name} is a system table, and cannot ${refused}`)
  return table
}

/** The locks and the note `tableId` for an operation on one table. `turn` keeps operations of one kind in line. */
export function onTable(table: TableEntry, exclusive: boolean, turn?: string): { locks: Lock[]; notes: Properties } {
  const locks = [namespaceLock(table.namespaceId, false), tableLock(table.id, exclusive)]
  return {
    locks: turn ? [...locks, turnLock(turn, table.id)] : locks,
    notes: { tableId: table.id },
  }
}

export function tableIdOf({ transaction }: StepContext<unknown>): string {
  return transaction.notes.tableId!
}

export async function requireOnlineTable(context: StepContext<unknown>): Promise<TableEntry> {
  const catalog = await context.catalog.read()
  const table = catalog.table(tableIdOf(context))
  if (table.state !== 'online')
    throw new MoraineError('TABLE_OFFLINE', `Table ${catalog.qualifiedName(table)} is offline`)
  return table
}
