import { sumOf } from '../../base/collections.js'
import { invalidArgument } from '../../base/errors.js'
import { successor } from '../../data/bytes.js'
import type { RowSpan } from '../../data/row-span.js'
import { ROOT_TABLE_ID } from '../../metadata/extent.js'
import type { TabletRecord } from '../../metadata/tablet-record.js'
import * as contracts from '../../protocol/operations.js'
import { quotaLocks, requireRoomForTablets } from '../check-quotas.js'
import { type Operation, onTable, requireOnlineTable, type StepContext } from '../operation.js'
import { releaseTablets, reservedTablets, reserveTablets } from '../reservations.js'
import { requireFewEnoughTablets } from '../split-limit.js'
import { piecesOf, sortedSplits, splitRecord } from '../split-points.js'
import { addTablets } from '../table-steps.js'
import { coveringTablets } from '../tablet-work.js'

type Arguments = contracts.ArgumentsOf<typeof contracts.addSplits>

function splitsOf({ splits, automatic }: Arguments): Buffer[] {
  return sortedSplits(splits, automatic ? contracts.AUTOMATIC_SPLIT_ROW_BYTES_MAX : undefined)
}

/** Touches every tablet that is split or made: the lowest ends at the first point, and the highest starts after the last. */
function affectedSpan({ args }: StepContext<Arguments>): RowSpan {
  const splits = splitsOf(args)
  const first = splits[0]!
  return { after: first.length > 0 ? first.subarray(0, -1) : undefined, through: successor(splits.at(-1)!) }
}

/** Each reserved tablet that still has a split point inside it, with what it becomes. */
async function plannedSplits(
  context: StepContext<Arguments>,
): Promise<Array<{ parent: TabletRecord; children: TabletRecord[] }>> {
  const splits = splitsOf(context.args)
  const planned = []
  for (const parent of await reservedTablets(context, affectedSpan(context))) {
    const pieces = piecesOf(parent.extent, splits)
    if (pieces.length > 1) planned.push({ parent, children: await splitRecord(context.files, parent, pieces) })
  }
  return planned
}

/** The parent's row lives on as the last child. It shrinks only once the others exist, so no file is ever unreferenced. */
export const addSplits: Operation<Arguments> = {
  contract: contracts.addSplits,
  mustFinish: true,
  prepare(args, catalog) {
    const table = catalog.tableNamed(args.table)
    if (table.id === ROOT_TABLE_ID) throw invalidArgument('The root table cannot be split')
    if (splitsOf(args).length === 0) throw invalidArgument('No split points were given')
    const { locks, notes } = onTable(table, false, 'splitting')
    return { locks: [...locks, ...quotaLocks(catalog, table)], notes }
  },
  steps: [
    {
      name: 'unload the tablets',
      async run(context) {
        const table = await requireOnlineTable(context)
        const splits = splitsOf(context.args)
        const tablets = await coveringTablets(context, affectedSpan(context))
        const added = sumOf(tablets, ({ extent }) => piecesOf(extent, splits).length - 1)
        const { automatic, splitsToCome: toCome } = context.args
        if (!automatic || splits.length > contracts.AUTOMATIC_SPLITS_MAX)
          await requireFewEnoughTablets(context, { tableId: table.id, added, toCome })
        await requireRoomForTablets(context, table, added)
        await reserveTablets(
          context,
          tablets.filter(({ extent }) => piecesOf(extent, splits).length > 1),
        )
      },
      undo: (context) => releaseTablets(context, affectedSpan(context)),
    },
    {
      name: 'write the new tablets',
      pointOfNoReturn: true,
      async run(context) {
        await addTablets(
          context,
          (await plannedSplits(context)).flatMap(({ children }) => children.slice(0, -1)),
        )
      },
    },
    {
      name: 'shrink the old tablets',
      async run(context) {
        const changes = (await plannedSplits(context)).map(({ parent, children }) => ({
          previous: parent,
          next: children.at(-1),
        }))
        await context.metadata.writeAll(changes, context.guard)
      },
    },
    { name: 'host the tablets', run: (context) => releaseTablets(context, affectedSpan(context)) },
  ],
}
