// Deleting a table, bringing it back, and removing it for good.
import { sumOf } from '../../base/collections.js'
import { invalidArgument, MoraineError } from '../../base/errors.js'
import { type Catalog, isVisible, splitTableName } from '../../metadata/catalog.js'
import { type DeletedEntry, deletedTableNamed, hasExpired, settingsCarriedTo } from '../../metadata/history.js'
import * as history from '../../protocol/history-calls.js'
import * as contracts from '../../protocol/operations.js'
import { agreedTime } from '../agreed-time.js'
import { quotaLocks, requireRoomForBytes, requireRoomForTable, requireRoomForTablets } from '../check-quotas.js'
import { keptNow } from '../history-steps.js'
import {
  namespaceLock,
  type Operation,
  onTable,
  type Prepared,
  type Step,
  type StepContext,
  tableIdOf,
  userTable,
} from '../operation.js'
import { publishCatalog, TELL_SERVERS } from '../publish-catalog.js'
import { readerNotes, settingsOfCopy } from '../reader-notes.js'
import { CHECK_TABLE, namespaceFor, removeTable, removeTablets, setTableState } from '../table-steps.js'

/** These can wait for long, and their result goes with the table. */
const POINTLESS_ONCE_DELETED: readonly string[] = [
  contracts.flushTable.name,
  contracts.compactTable.name,
  contracts.addSplits.name,
  contracts.mergeTablets.name,
  contracts.deleteRows.name,
]

function unlessKept(name: string, run: (context: StepContext<unknown>) => Promise<void>): Step<unknown> {
  return {
    name,
    async run(context) {
      if ((await context.catalog.read()).tables.get(tableIdOf(context))?.state === 'deleting') await run(context)
    },
  }
}

const REMOVAL = [unlessKept('remove the tablets', removeTablets), unlessKept('remove the table', removeTable)]

/**
 * A table that is kept goes to rest as an offline one does, so its unflushed writes reach files. Nothing waits for that,
 * since a table that cannot flush must be deletable too. Until then its logs hold those writes.
 */
export const deleteTable: Operation<contracts.ArgumentsOf<typeof contracts.deleteTable>> = {
  contract: contracts.deleteTable,
  prepare: ({ table }, catalog) => onTable(userTable(catalog, table, 'be deleted'), true),
  mustFinish: true,
  supersedes(own, earlier) {
    // Nobody waits for a scheduled snapshot, and it could wait for good for a table that cannot flush.
    const pointless = POINTLESS_ONCE_DELETED.includes(earlier.operation) || earlier.notes.scheduled !== undefined
    return pointless && earlier.notes.tableId === own.notes.tableId
      ? new MoraineError('TABLE_NOT_FOUND', `Table (Id=${own.notes.tableId}) is being deleted`)
      : undefined
  },
  steps: [
    CHECK_TABLE,
    {
      name: 'hide the table',
      pointOfNoReturn: true,
      async run(context) {
        await context.catalog.edit(context.guard, (catalog) => {
          const table = catalog.tables.get(tableIdOf(context))!
          if (!isVisible(table)) return undefined
          if (context.args.purge || catalog.tableConfiguration(table.id).get('table.delete.retention') === 0)
            return { tables: [{ ...table, state: 'deleting' }] }
          const kept = { ...keptNow(context, catalog, table), wasOffline: table.state === 'offline' }
          return { tables: [{ ...table, state: 'deleted', kept }] }
        })
        await publishCatalog(context)
      },
    },
    ...REMOVAL,
  ],
}

function onDeletedTable(table: DeletedEntry): Required<Prepared> {
  const { locks, notes } = onTable(table, true)
  return { locks, notes: { ...notes, deletion: String(table.kept.sequence) } }
}

/** The table that the request meant, unless it has been brought back or purged since. */
function stillDeleted(catalog: Catalog, context: StepContext<{ readonly table: string }>): DeletedEntry {
  const table = catalog.tables.get(tableIdOf(context))
  if (table?.state === 'deleted' && String(table.kept?.sequence) === context.transaction.notes.deletion)
    return table as DeletedEntry
  throw new MoraineError(
    'TABLE_NOT_FOUND',
    `The deleted table ${context.args.table} was purged or brought back meanwhile`,
  )
}

export const purgeTable: Operation<contracts.ArgumentsOf<typeof history.purgeTable>> = {
  contract: history.purgeTable,
  prepare: ({ table, id }, catalog) => onDeletedTable(deletedTableNamed(catalog, table, id)),
  mustFinish: true,
  steps: [
    { name: 'check the table', run: async (context) => void stillDeleted(await context.catalog.read(), context) },
    { name: 'give the table up', pointOfNoReturn: true, run: (context) => setTableState(context, 'deleting') },
    ...REMOVAL,
  ],
}

/** The table keeps its id, and with it its grants, its files and its memory of writers. */
export const undeleteTable: Operation<contracts.ArgumentsOf<typeof history.undeleteTable>> = {
  contract: history.undeleteTable,
  prepare({ table: name, id, newName = name }, catalog, caller) {
    const table = deletedTableNamed(catalog, name, id)
    const namespaceId = namespaceFor(catalog, newName).id
    if (namespaceId !== table.namespaceId && catalog.namespaces.has(table.namespaceId))
      throw invalidArgument(`${name} cannot come back as ${newName}: a table stays in its namespace`)
    if (catalog.hasTableNamed(newName))
      throw new MoraineError(
        'TABLE_EXISTS',
        `Table ${newName} exists. Rename it, or bring the deleted one back under a new name.`,
      )
    const { locks, notes } = onDeletedTable(table)
    return {
      locks: [...locks, namespaceLock(namespaceId, false), ...quotaLocks(catalog, { ...table, namespaceId })],
      notes: { ...notes, ...readerNotes(caller), namespaceId },
    }
  },
  steps: [
    {
      name: 'check the table',
      async run(context) {
        const catalog = await context.catalog.read()
        const table = stillDeleted(catalog, context)
        const hasExpiredBy = (now: number): boolean => hasExpired(catalog, table, now)
        if (hasExpiredBy(context.calendar.earliest()) && hasExpiredBy(await agreedTime(context, context.signal)))
          throw new MoraineError(
            'TABLE_NOT_FOUND',
            `Table ${context.args.table} was deleted longer ago than its table.delete.retention`,
          )
        const payer = { creator: table.creator, namespaceId: context.transaction.notes.namespaceId! }
        const tablets = await context.metadata.readTable(table.id)
        await requireRoomForTablets(context, payer, tablets.length)
        await requireRoomForBytes(
          context,
          payer,
          sumOf(tablets, ({ files }) => sumOf(files, ({ bytes }) => bytes)),
        )
      },
    },
    {
      name: 'take the name',
      commits: true,
      async run(context) {
        const { args, transaction, guard } = context
        await context.catalog.edit(guard, (catalog) => {
          if (isVisible(catalog.tables.get(tableIdOf(context))!)) return undefined
          const deleted = stillDeleted(catalog, context)
          const namespaceId = catalog.namespace(transaction.notes.namespaceId!).id
          const { kept, ...table } = { ...deleted, namespaceId, name: splitTableName(args.newName ?? args.table).name }
          catalog.requireFreeName(catalog.qualifiedName(table))
          requireRoomForTable(catalog, table)
          // In another namespace it meets other settings, as a clone does.
          const moved =
            namespaceId !== deleted.namespaceId &&
            settingsOfCopy(transaction, deleted, settingsCarriedTo(catalog, deleted, namespaceId))
          return { tables: [{ ...table, ...moved, state: kept.wasOffline ? 'offline' : 'online' }] }
        })
      },
    },
    TELL_SERVERS,
  ],
}
