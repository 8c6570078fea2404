import { MoraineError } from '../../base/errors.js'
import * as contracts from '../../protocol/operations.js'
import { type Operation, onTable, tableIdOf, userTable } from '../operation.js'
import { CHECK_TABLE, removeTablets, setTableState } from '../table-steps.js'

/** These can wait for long, and their result goes with the table. */
const POINTLESS_ONCE_DELETED: readonly string[] = [
  contracts.flushTable.name,
  contracts.compactTable.name,
  contracts.addSplits.name,
  contracts.mergeTablets.name,
  contracts.deleteRows.name,
]

export const deleteTable: Operation<contracts.ArgumentsOf<typeof contracts.deleteTable>> = {
  contract: contracts.deleteTable,
  prepare: ({ table }, catalog) => onTable(userTable(catalog, table, 'be deleted'), true),
  mustFinish: true,
  supersedes(own, earlier) {
    const pointless = earlier.notes.tableId === own.notes.tableId && POINTLESS_ONCE_DELETED.includes(earlier.operation)
    return pointless
      ? new MoraineError('TABLE_NOT_FOUND', `Table (Id=${own.notes.tableId}) is being deleted`)
      : undefined
  },
  steps: [
    CHECK_TABLE,
    { name: 'hide the table', pointOfNoReturn: true, run: (context) => setTableState(context, 'deleting') },
    { name: 'remove the tablets', run: removeTablets },
    {
      name: 'remove the table',
      async run(context) {
        const id = tableIdOf(context)
        await context.catalog.edit(context.guard, (catalog) =>
          catalog.tables.has(id) ? { removeTables: [id] } : undefined,
        )
      },
    },
  ],
}
