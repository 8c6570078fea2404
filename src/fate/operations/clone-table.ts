import { invalidArgument } from '../../base/errors.js'
import { ROOT_TABLE_ID } from '../../metadata/extent.js'
import * as contracts from '../../protocol/operations.js'
import { checkPropertyChange } from '../check-plugins.js'
import { quotaLocks, requireRoomForCopy } from '../check-quotas.js'
import { checkSettings } from '../check-settings.js'
import { COPY_REFERENCES } from '../copy-references.js'
import { namespaceLock, type Operation, onTable, tableIdOf } from '../operation.js'
import { withChanges } from '../property-steps.js'
import { readerNotes, settingsOfCopy } from '../reader-notes.js'
import { BRING_ONLINE, namespaceFor, registerTable, unregisterTable } from '../table-steps.js'
import { coveringTablets, flushEach } from '../tablet-work.js'

/** The note `tableId` names the source until the clone has an id. */
export const cloneTable: Operation<contracts.ArgumentsOf<typeof contracts.cloneTable>> = {
  contract: contracts.cloneTable,
  prepare({ table, newName, set }, catalog, caller) {
    const source = catalog.tableNamed(table)
    if (source.id === ROOT_TABLE_ID) throw invalidArgument('The root table cannot be cloned')
    const namespace = namespaceFor(catalog, newName)
    catalog.requireFreeName(newName)
    checkSettings(set, 'table')
    // In turn with splits, so that every attempt finds the same tablets.
    const { locks, notes } = onTable(source, false, 'splitting')
    if (namespace.id !== source.namespaceId) locks.push(namespaceLock(namespace.id, false))
    locks.push(...quotaLocks(catalog, { creator: caller.id, namespaceId: namespace.id }))
    return { locks, notes: { ...notes, ...readerNotes(caller), sourceId: source.id } }
  },
  steps: [
    {
      name: 'flush the source',
      async run(context) {
        const catalog = await context.catalog.read()
        catalog.table(tableIdOf(context))
        await checkPropertyChange(context, context.args)
        if (context.args.flush) await flushEach(context, await coveringTablets(context))
        const copied = () => context.metadata.readTable(tableIdOf(context))
        await requireRoomForCopy(context, namespaceFor(catalog, context.args.newName).id, copied)
      },
    },
    {
      name: 'take the name',
      run: (context) => {
        const { newName, set, exclude } = context.args
        return registerTable(context, newName, (catalog) => {
          const source = catalog.table(context.transaction.notes.sourceId!)
          const properties = withChanges(source.properties, { set, remove: exclude })
          const namespaceId = namespaceFor(catalog, newName).id
          return { namespaceId, timeType: source.timeType, ...settingsOfCopy(context.transaction, source, properties) }
        })
      },
      undo: unregisterTable,
    },
    COPY_REFERENCES,
    BRING_ONLINE,
  ],
}
