import { invalidArgument } from '../../base/errors.js'
import { ROOT_TABLE_ID } from '../../metadata/extent.js'
import * as contracts from '../../protocol/operations.js'
import { mergeSteps, requireRows } from '../merge-steps.js'
import { type Operation, onTable, requireOnlineTable } from '../operation.js'
import { releaseTablets, reserveTablets } from '../reservations.js'
import { coveringTablets } from '../tablet-work.js'

export const mergeTablets: Operation<contracts.ArgumentsOf<typeof contracts.mergeTablets>> = {
  contract: contracts.mergeTablets,
  prepare({ table: name, span }, catalog) {
    const table = catalog.tableNamed(name)
    if (table.id === ROOT_TABLE_ID) throw invalidArgument('The root table cannot be merged')
    requireRows(span)
    return onTable(table, true)
  },
  steps: [
    {
      name: 'unload the tablets',
      async run(context) {
        await requireOnlineTable(context)
        const tablets = await coveringTablets(context, context.args.span)
        if (tablets.length > 1) await reserveTablets(context, tablets)
      },
      undo: (context) => releaseTablets(context, context.args.span),
    },
    ...mergeSteps(() => true),
  ],
}
