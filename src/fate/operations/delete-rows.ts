import { mapConcurrently } from '../../base/async.js'
import { intersectSpans, type RowSpan, sameSpan } from '../../data/row-span.js'
import { withRangeEvent } from '../../metadata/change-history.js'
import type { FileReference, TabletRecord } from '../../metadata/tablet-record.js'
import * as contracts from '../../protocol/operations.js'
import type { FileStore } from '../../storage/file-store.js'
import { ownFiles, renumbered } from '../join-tablets.js'
import { keepsChanges, mergeSteps, requireRows } from '../merge-steps.js'
import { type Operation, onTable, requireOnlineTable, userTable } from '../operation.js'
import { releaseTablets, reservedTablets, reserveTablets } from '../reservations.js'
import { piecesOf, shareOut } from '../split-points.js'
import { coveringTablets } from '../tablet-work.js'

const FILES_AT_ONCE = 16

/** What is left of a reference on either side of the span. */
async function without(files: FileStore, file: FileReference, span: RowSpan): Promise<FileReference[]> {
  const doomed = intersectSpans(file.span, span)
  if (!doomed) return [file]
  if (sameSpan(doomed, file.span)) return []
  const pieces = piecesOf(
    file.span,
    [span.after, span.through].flatMap((row) => row ?? []),
  )
  const shares = await shareOut(files, file, pieces)
  return shares.flatMap((share) => (share && !intersectSpans(share.span, span) ? share : []))
}

function startsInside({ extent }: TabletRecord, { after }: RowSpan): boolean {
  return !after || (extent.after !== undefined && extent.after.compare(after) >= 0)
}

/** The tablets keep their time and writer memory, so a late resend cannot bring a deleted row back. */
export const deleteRows: Operation<contracts.ArgumentsOf<typeof contracts.deleteRows>> = {
  contract: contracts.deleteRows,
  prepare({ table, span }, catalog) {
    requireRows(span)
    return onTable(userTable(catalog, table, 'have rows deleted'), true)
  },
  steps: [
    {
      name: 'unload the tablets',
      async run(context) {
        await requireOnlineTable(context)
        await reserveTablets(context, await coveringTablets(context, context.args.span))
      },
      undo: (context) => releaseTablets(context, context.args.span),
    },
    {
      name: 'trim the references',
      pointOfNoReturn: true,
      async run(context) {
        const { span } = context.args
        const { id } = context.transaction
        const event = (await keepsChanges(context)) ? ({ kind: 'deleteRows', id, span } as const) : undefined
        const changes = []
        for (const previous of await reservedTablets(context, span)) {
          const files = ownFiles(previous)
          const kept = await mapConcurrently(files, FILES_AT_ONCE, (file) => without(context.files, file, span))
          const next = { ...previous, files: renumbered(kept.flat()), changes: withRangeEvent(previous, event) }
          changes.push({ previous, next })
        }
        await context.metadata.writeAll(changes, context.guard)
      },
    },
    ...mergeSteps(startsInside),
  ],
}
