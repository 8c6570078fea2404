import { invalidArgument, MoraineError } from '../../base/errors.js'
import type { Catalog } from '../../metadata/catalog.js'
import { checkSnapshotName, settingsCarriedTo, snapshotNamed, snapshotsIn } from '../../metadata/history.js'
import { payerOf } from '../../metadata/quotas.js'
import * as contracts from '../../protocol/history-calls.js'
import type { ArgumentsOf } from '../../protocol/operations.js'
import { quotaLocks, requireRoomForCopy, requireRoomForSnapshot } from '../check-quotas.js'
import { COPY_REFERENCES } from '../copy-references.js'
import { keptNow } from '../history-steps.js'
import { namespaceLock, type Operation, onTable, tableIdOf, tableLock, userTable } from '../operation.js'
import { readerNotes, settingsOfCopy } from '../reader-notes.js'
import {
  BRING_ONLINE,
  namespaceFor,
  ownTable,
  registerTable,
  removeTable,
  removeTablets,
  setTableState,
  unregisterTable,
} from '../table-steps.js'
import { coveringTablets, flushEach } from '../tablet-work.js'

function requireFreeName(catalog: Catalog, name: string): void {
  if (catalog.holderOfSnapshotName(name)) throw new MoraineError('SNAPSHOT_EXISTS', `Snapshot ${name} exists`)
}

/** It is a clone that no server hosts. The note `tableId` names the source until the snapshot has an id. */
export const createSnapshot: Operation<ArgumentsOf<typeof contracts.createSnapshot>> = {
  contract: contracts.createSnapshot,
  prepare({ table, name, ttlMs, scheduled }, catalog, caller) {
    const source = userTable(catalog, table, 'have a snapshot')
    if (!scheduled) checkSnapshotName(name)
    if (ttlMs !== undefined && ttlMs <= 0) throw invalidArgument('The ttlMs of a snapshot must be above zero')
    requireFreeName(catalog, name)
    // In turn with splits, so that every attempt finds the same tablets.
    const { locks, notes } = onTable(source, false, 'splitting')
    // Whoever may lift a quota is not held to it, so a tenant's quota cannot stop a backup.
    const isExempt = caller.hasSystem('SYSTEM') && !scheduled
    const marks = { ...(isExempt && { exempt: 'true' }), ...(scheduled && { scheduled: 'true' }) }
    return { locks, notes: { ...notes, ...marks, sourceId: source.id } }
  },
  steps: [
    {
      name: 'flush the table',
      async run(context) {
        const catalog = await context.catalog.read()
        const source = catalog.table(tableIdOf(context))
        const { userId, notes } = context.transaction
        const payer = payerOf({ ...source, snapshot: { takenBy: userId, scheduled: context.args.scheduled } })
        if (!notes.exempt) await requireRoomForSnapshot(context, payer, snapshotsIn(catalog))
        await flushEach(context, await coveringTablets(context))
      },
    },
    {
      name: 'take the name',
      async run(context) {
        const { args, transaction, guard } = context
        const edited = await context.catalog.edit(guard, (catalog) => {
          if (ownTable(catalog, context)) return undefined
          requireFreeName(catalog, args.name)
          const source = catalog.table(transaction.notes.sourceId!)
          const snapshot = {
            name: args.name,
            tableId: source.id,
            tableName: catalog.qualifiedName(source),
            takenBy: transaction.userId,
            ttlMs: args.ttlMs,
            scheduled: args.scheduled,
          }
          const { system } = catalog
          const identity = { id: system.nextId.toString(36), createdBy: transaction.id, state: 'creating' as const }
          return {
            system: { ...system, nextId: system.nextId + 1 },
            tables: [{ ...source, ...identity, grants: {}, snapshot, kept: keptNow(context, catalog, source) }],
          }
        })
        return { tableId: ownTable(edited, context)!.id }
      },
      undo: unregisterTable,
    },
    COPY_REFERENCES,
    {
      name: 'show the snapshot',
      pointOfNoReturn: true,
      run: (context) => setTableState(context, 'snapshot', { from: 'creating' }),
    },
  ],
}

export const deleteSnapshot: Operation<ArgumentsOf<typeof contracts.deleteSnapshot>> = {
  contract: contracts.deleteSnapshot,
  prepare({ name, id }, catalog) {
    const { id: tableId } = snapshotNamed(catalog, name, id)
    return { locks: [tableLock(tableId, true)], notes: { tableId } }
  },
  mustFinish: true,
  steps: [
    {
      name: 'check the snapshot',
      run: async (context) => void snapshotNamed(await context.catalog.read(), context.args.name, tableIdOf(context)),
    },
    { name: 'hide the snapshot', pointOfNoReturn: true, run: (context) => setTableState(context, 'deleting') },
    { name: 'remove the tablets', run: removeTablets },
    { name: 'remove the snapshot', run: removeTable },
  ],
}

export const restoreSnapshot: Operation<ArgumentsOf<typeof contracts.restoreSnapshot>> = {
  contract: contracts.restoreSnapshot,
  prepare({ name, newTable }, catalog, caller) {
    const { id } = snapshotNamed(catalog, name)
    const namespaceId = namespaceFor(catalog, newTable).id
    catalog.requireFreeName(newTable)
    return {
      locks: [
        namespaceLock(namespaceId, false),
        tableLock(id, false),
        ...quotaLocks(catalog, { creator: caller.id, namespaceId }),
      ],
      notes: { ...readerNotes(caller), sourceId: id },
    }
  },
  steps: [
    {
      name: 'check the snapshot',
      async run(context) {
        const { args, metadata, transaction } = context
        const catalog = await context.catalog.read()
        const { id } = snapshotNamed(catalog, args.name, transaction.notes.sourceId)
        await requireRoomForCopy(context, namespaceFor(catalog, args.newTable).id, () => metadata.readTable(id))
      },
    },
    {
      name: 'take the name',
      run: (context) => {
        const { args, transaction } = context
        return registerTable(context, args.newTable, (catalog) => {
          const source = snapshotNamed(catalog, args.name, transaction.notes.sourceId)
          const namespaceId = namespaceFor(catalog, args.newTable).id
          const properties = settingsCarriedTo(catalog, source, namespaceId)
          return { namespaceId, timeType: source.timeType, ...settingsOfCopy(transaction, source, properties) }
        })
      },
      undo: unregisterTable,
    },
    COPY_REFERENCES,
    BRING_ONLINE,
  ],
}
