import * as contracts from '../../protocol/operations.js'
import { type Operation, onTable } from '../operation.js'
import { checkSpan, flushSpan } from '../tablet-work.js'

export const flushTable: Operation<contracts.ArgumentsOf<typeof contracts.flushTable>> = {
  contract: contracts.flushTable,
  prepare({ table, span }, catalog) {
    checkSpan(span)
    return onTable(catalog.tableNamed(table), false)
  },
  steps: [{ name: 'flush', run: (context) => flushSpan(context, context.args.span) }],
}
