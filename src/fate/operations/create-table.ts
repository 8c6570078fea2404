import { emptyTablet } from '../../metadata/tablet-record.js'
import * as contracts from '../../protocol/operations.js'
import { checkSettings } from '../check-settings.js'
import { namespaceLock, type Operation, tableIdOf } from '../operation.js'
import { piecesOf, sortedSplits } from '../split-points.js'
import {
  addTablets,
  namespaceFor,
  registerTable,
  removeTablets,
  setTableState,
  unregisterTable,
} from '../table-steps.js'

export const createTable: Operation<contracts.ArgumentsOf<typeof contracts.createTable>> = {
  contract: contracts.createTable,
  prepare({ table, properties, splits }, catalog) {
    const namespace = namespaceFor(catalog, table)
    catalog.requireFreeName(table)
    checkSettings(properties, 'table')
    sortedSplits(splits)
    return { locks: [namespaceLock(namespace.id, false)] }
  },
  steps: [
    {
      name: 'take the name',
      run: (context) => {
        const { table, timeType, properties } = context.args
        return registerTable(context, table, (catalog) => ({
          namespaceId: namespaceFor(catalog, table).id,
          timeType,
          properties,
        }))
      },
      undo: unregisterTable,
    },
    {
      name: 'write the tablets',
      run: (context) => {
        const tableId = tableIdOf(context)
        const { splits, timeType } = context.args
        return addTablets(
          context,
          piecesOf({}, sortedSplits(splits)).map((piece) => emptyTablet({ tableId, ...piece }, timeType)),
        )
      },
      undo: removeTablets,
    },
    { name: 'bring the table online', pointOfNoReturn: true, run: (context) => setTableState(context, 'online') },
  ],
}
