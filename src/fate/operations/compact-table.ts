import { ignore } from '../../base/async.js'
import { checkIterator } from '../../iterators/registry.js'
import { listMembers } from '../../metadata/members.js'
import { cancelCompactions, compactTablets } from '../../protocol/control-calls.js'
import { askEach } from '../../protocol/fan-out.js'
import * as contracts from '../../protocol/operations.js'
import { internalSubject } from '../../protocol/subjects.js'
import { checkExtraIterators } from '../check-plugins.js'
import { type Operation, onTable, requireOnlineTable, tableIdOf } from '../operation.js'
import { askTablets, checkSpan, coveringTablets, flushSpan, notShowing } from '../tablet-work.js'

export const compactTable: Operation<contracts.ArgumentsOf<typeof contracts.compactTable>> = {
  contract: contracts.compactTable,
  prepare({ table, span, iterators }, catalog) {
    checkSpan(span)
    for (const iterator of iterators) checkIterator(iterator)
    // A tablet remembers only the last compaction that it finished, so they must come one at a time.
    return onTable(catalog.tableNamed(table), false, 'compacting')
  },
  steps: [
    {
      name: 'flush',
      async run(context) {
        await checkExtraIterators(context, tableIdOf(context), context.args.iterators)
        if (context.args.flush) await flushSpan(context, context.args.span)
      },
    },
    {
      name: 'compact',
      async run(context) {
        const { args, transaction, rpc, guard, signal } = context
        await requireOnlineTable(context)
        const request = { ticket: transaction.sequence, iterators: args.iterators, guard }
        const unfinished = notShowing(
          await coveringTablets(context, args.span),
          ({ compacted }) => compacted >= request.ticket,
        )
        await askTablets(context, unfinished, (subject, assignments) =>
          rpc.call(subject, compactTablets, { ...request, assignments }, signal),
        )
      },
      // Only to save work: a server that does not hear this finds the guard broken before it commits.
      async undo(context) {
        const request = { tableId: tableIdOf(context), ticket: context.transaction.sequence }
        await askEach(await listMembers(context.ports.coordinator, 'tserver'), ({ id }) =>
          context.rpc.call(internalSubject(id), cancelCompactions, request, context.signal).catch(ignore),
        )
      },
    },
  ],
}
