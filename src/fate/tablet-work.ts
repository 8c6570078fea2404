import { fromFailure } from '../base/codec.js'
import { groupBy } from '../base/collections.js'
import { covers, type RowSpan, spanRange } from '../data/row-span.js'
import { extentKey } from '../metadata/extent.js'
import { isAtRest, type TabletRecord } from '../metadata/tablet-record.js'
import { flushTablets, type Progress } from '../protocol/control-calls.js'
import { askEach } from '../protocol/fan-out.js'
import { internalSubject } from '../protocol/subjects.js'
import { requireOnlineTable, type StepContext, tableIdOf, waitingFor } from './operation.js'

const TABLETS_PER_REQUEST = 1000
/** An attempt starts by reading every row, so it goes on asking for a time in proportion. */
const ASKING_MS_PER_TABLET = 2

/** Throws for a span that ends before it starts. */
export function checkSpan(span: RowSpan): void {
  spanRange(span)
}

/** The tablets that hold the span's rows. It waits while a split or merge leaves them with a gap or an overlap. */
export async function coveringTablets(context: StepContext<unknown>, span: RowSpan = {}): Promise<TabletRecord[]> {
  const tablets = await context.metadata.readTable(tableIdOf(context), span)
  if (
    !spanRange(span).isEmpty() &&
    !covers(
      tablets.map(({ extent }) => extent),
      span,
    )
  )
    throw waitingFor('tablets to be reshaped')
  return tablets
}

/**
 * The tablets that may not yet show a piece of work to their readers. A row that records it is not enough while the
 * tablet is hosted: its server shows an update only once it has heard that the update is stored.
 */
export function notShowing(
  tablets: readonly TabletRecord[],
  isRecorded: (tablet: TabletRecord) => boolean,
): TabletRecord[] {
  return tablets.filter((tablet) => tablet.location?.hosted || !isRecorded(tablet))
}

/** Has each unfinished tablet's server do some work, and waits until none is left. */
export async function askTablets(
  context: StepContext<unknown>,
  unfinished: readonly TabletRecord[],
  ask: (subject: string, assignments: string[]) => Promise<Progress>,
): Promise<void> {
  const { clock } = context.ports
  const stopAt = clock.monotonic() + unfinished.length * ASKING_MS_PER_TABLET
  const pending = unfinished.filter(({ extent }) => !context.scratch.has(extentKey(extent)))
  const byServer = groupBy(pending, ({ location }) => location?.server)
  await askEach([...byServer], async ([server, tablets]) => {
    if (!server) return
    const unanswered = new Map(tablets.map(({ location, extent }) => [location!.assignment, extent]))
    for (;;) {
      const { done, failure } = await ask(internalSubject(server), [...unanswered.keys()].slice(0, TABLETS_PER_REQUEST))
      for (const assignment of done) {
        context.scratch.add(extentKey(unanswered.get(assignment)!))
        unanswered.delete(assignment)
      }
      if (failure) throw fromFailure(failure)
      if (done.length === 0 || unanswered.size === 0 || clock.monotonic() >= stopAt) return
    }
  })
  const left = pending.filter(({ extent }) => !context.scratch.has(extentKey(extent))).length
  if (left > 0) throw waitingFor(`${left} tablets`)
}

/** Returns once everything written to the span before the transaction was submitted is in files. */
export async function flushSpan(context: StepContext<unknown>, span: RowSpan): Promise<void> {
  await requireOnlineTable(context)
  await flushEach(context, await coveringTablets(context, span))
}

/** Fails with the cause if one of the tablets cannot be loaded or flushed. */
export async function flushEach(context: StepContext<unknown>, tablets: readonly TabletRecord[]): Promise<void> {
  const { rpc, transaction, signal } = context
  const unflushed = tablets.filter((tablet) => !isAtRest(tablet))
  await askTablets(context, unflushed, (subject, assignments) =>
    rpc.call(subject, flushTablets, { assignments, ticket: transaction.sequence }, signal),
  )
}
