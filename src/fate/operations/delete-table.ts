import { invalidArgument, MoraineError } from '../../base/errors.js'
import { SYSTEM_NAMESPACE_ID } from '../../metadata/catalog.js'
import * as contracts from '../../protocol/operations.js'
import { type Operation, onTable, tableIdOf } from '../operation.js'
import { removeTablets, setTableState } from '../table-steps.js'

/** These can wait for long, and their result goes with the table. */
const POINTLESS_ONCE_DELETED: readonly string[] = [
  contracts.flushTable.name,
  contracts.compactTable.name,
  contracts.addSplits.name,
]

export const deleteTable: Operation<contracts.ArgumentsOf<typeof contracts.deleteTable>> = {
  contract: contracts.deleteTable,
  prepare({ table: name }, catalog) {
    const table = catalog.tableNamed(name)
    if (table.namespaceId === SYSTEM_NAMESPACE_ID)
      throw invalidArgument(`${name} is a system table, and cannot be deleted`)
    return onTable(table, true)
  },
  supersedes(own, earlier) {
    const pointless = earlier.notes.tableId === own.notes.tableId && POINTLESS_ONCE_DELETED.includes(earlier.operation)
    return pointless
      ? new MoraineError('TABLE_NOT_FOUND', `Table (Id=${own.notes.tableId}) is being deleted`)
      : undefined
  },
  steps: [
    {
      name: 'check the table',
      async run(context) {
        const catalog = await context.catalog.read()
        catalog.table(tableIdOf(context))
      },
    },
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
