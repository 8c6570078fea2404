import { ignore } from '../../base/async.js'
import { isBuiltInCombiner } from '../../iterators/confinement.js'
import { checkIterator } from '../../iterators/registry.js'
import { listMembers } from '../../metadata/members.js'
import { cancelCompactions, compactTablets } from '../../protocol/control-calls.js'
import { askEach } from '../../protocol/fan-out.js'
import * as contracts from '../../protocol/operations.js'
import { internalSubject } from '../../protocol/subjects.js'
import { createdEmptyBy } from '../../security/combiner-readers.js'
import { checkExtraIterators } from '../check-plugins.js'
import { type Operation, onTable, requireOnlineTable, tableIdOf } from '../operation.js'
import { confines, readerNotes } from '../reader-notes.js'
import { askTablets, checkSpan, coveringTablets, flushSpan, notShowing } from '../tablet-work.js'

export const compactTable: Operation<contracts.ArgumentsOf<typeof contracts.compactTable>> = {
  contract: contracts.compactTable,
  prepare({ table: name, span, iterators }, catalog, caller) {
    checkSpan(span)
    for (const iterator of iterators) checkIterator(iterator)
    const table = catalog.tableNamed(name)
    // A tablet remembers only the last compaction that it finished, so they must come one at a time.
    const { locks, notes } = onTable(table, false, 'compacting')
    const combines = iterators.some(({ className }) => isBuiltInCombiner(className))
    return { locks, notes: { ...notes, ...(combines && !createdEmptyBy(table, caller.id) && readerNotes(caller)) } }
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
        const requester = confines(transaction) ? transaction.userId : undefined
        const request = { ticket: transaction.sequence, iterators: args.iterators, requester, guard }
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
