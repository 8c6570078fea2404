// Splits and merges edit tablets that no server has. A transaction marks their rows, which makes the master unload them.
import { MoraineError } from '../base/errors.js'
import type { RowSpan } from '../data/row-span.js'
import { isAtRest, type TabletRecord } from '../metadata/tablet-record.js'
import { type StepContext, tableIdOf, waitingFor } from './operation.js'
import { flushEach } from './tablet-work.js'

/** Marks the tablets, and waits until each is unloaded and flushed. */
export async function reserveTablets(context: StepContext<unknown>, tablets: readonly TabletRecord[]): Promise<void> {
  const { metadata, guard, transaction } = context
  const unmarked = tablets.filter((tablet) => tablet.operation !== transaction.id)
  if (unmarked.some((tablet) => tablet.operation)) {
    throw new MoraineError('CORRUPT', 'A tablet is still marked by a transaction that no longer runs')
  }
  if (unmarked.length > 0) {
    // A tablet that cannot be flushed would never come to rest. The flush also changes its row, so the rows are read anew.
    const flushedBefore = context.scratch.size
    await flushEach(context, unmarked)
    if (context.scratch.size > flushedBefore) throw waitingFor('the rows of flushed tablets')
    await metadata.writeAll(
      unmarked.map((previous) => ({ previous, next: { ...previous, operation: transaction.id } })),
      guard,
    )
    context.wakeAssigner()
  }
  const busy = tablets.filter((tablet) => !isAtRest(tablet))
  if (busy.length === 0) return
  // Only its server can say that a marked tablet has since become unable to flush, so it is asked each time.
  if (unmarked.length === 0) await flushEach({ ...context, scratch: new Set() }, busy)
  throw waitingFor(`${busy.length} tablets to be unloaded`)
}

export async function reservedTablets(context: StepContext<unknown>, span: RowSpan): Promise<TabletRecord[]> {
  const tablets = await context.metadata.readTable(tableIdOf(context), span)
  return tablets.filter((tablet) => tablet.operation === context.transaction.id)
}

/** Lets the transaction's tablets be hosted again. */
export async function releaseTablets(context: StepContext<unknown>, span: RowSpan): Promise<void> {
  const changes = (await reservedTablets(context, span)).map((previous) => ({
    previous,
    next: { ...previous, operation: undefined },
  }))
  await context.metadata.writeAll(changes, context.guard)
  context.wakeAssigner()
}
