import { DEFAULT_CONSTRAINTS } from '../../config/constraint-properties.js'
import { emptyTablet } from '../../metadata/tablet-record.js'
import * as contracts from '../../protocol/operations.js'
import { checkNewTable } from '../check-plugins.js'
import { quotaLocks, requireRoomForTablets } from '../check-quotas.js'
import { checkSettings } from '../check-settings.js'
import { namespaceLock, type Operation, tableIdOf } from '../operation.js'
import { requireFewEnoughTablets } from '../split-limit.js'
import { piecesOf, sortedSplits } from '../split-points.js'
import {
  addTablets,
  BRING_ONLINE,
  namespaceFor,
  registerTable,
  removeTablets,
  unregisterTable,
} from '../table-steps.js'

export const createTable: Operation<contracts.ArgumentsOf<typeof contracts.createTable>> = {
  contract: contracts.createTable,
  prepare({ table, properties, splits }, catalog, caller) {
    const namespace = namespaceFor(catalog, table)
    catalog.requireFreeName(table)
    checkSettings(properties, 'table')
    sortedSplits(splits)
    return {
      locks: [
        namespaceLock(namespace.id, false),
        ...quotaLocks(catalog, { creator: caller.id, namespaceId: namespace.id }),
      ],
    }
  },
  steps: [
    {
      name: 'take the name',
      async run(context) {
        const { table, timeType } = context.args
        const properties = { ...DEFAULT_CONSTRAINTS, ...context.args.properties }
        await checkNewTable(context, table, properties)
        const payer = {
          creator: context.transaction.userId,
          namespaceId: namespaceFor(context.catalog.current, table).id,
        }
        const added = sortedSplits(context.args.splits).length
        await requireFewEnoughTablets(context, { added, toCome: context.args.splitsToCome })
        await requireRoomForTablets(context, payer, added + 1)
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
    BRING_ONLINE,
  ],
}
