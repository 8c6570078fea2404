import type { TabletRecord } from '../metadata/tablet-record.js'
import type { StepContext } from './operation.js'
import { releaseTablets, reservedTablets } from './reservations.js'
import { ownTable, removeTablets } from './table-steps.js'

/** Leaves the table of an abandoned transaction usable, whichever step that had reached. */
export async function salvage(context: StepContext<unknown>): Promise<void> {
  const { metadata, guard, transaction } = context
  context.ports.telemetry.probe('transaction abandoned')
  if (ownTable(await context.catalog.read(), context)?.state === 'creating') return removeUnbornTables(context)
  if (transaction.notes.tableId === undefined) return
  const marked = await reservedTablets(context, {})
  // New revisions, so that a write of the last step that is still on its way cannot land.
  await metadata.writeAll(
    marked.map((previous) => ({ previous, next: previous })),
    guard,
  )
  await metadata.writeAll(
    swallowed(await reservedTablets(context, {})).map((previous) => ({ previous, next: undefined })),
    guard,
  )
  await releaseTablets(context, {})
}

/** Removes the tables that the transaction has made and not yet shown. Only a restore has more than one. */
export async function removeUnbornTables(context: StepContext<unknown>): Promise<void> {
  for (;;) {
    const unborn = ownTable(await context.catalog.read(), context)
    if (unborn?.state !== 'creating') return
    await removeTablets({ ...context, transaction: { ...context.transaction, notes: { tableId: unborn.id } } })
    await context.catalog.edit(context.guard, ({ tables }) =>
      tables.has(unborn.id) ? { removeTables: [unborn.id] } : undefined,
    )
  }
}

/** The rows that a later, wider one overlaps. That one names all their files. */
export function swallowed(tablets: readonly TabletRecord[]): TabletRecord[] {
  const found: TabletRecord[] = []
  let kept = tablets.at(-1)
  for (const tablet of tablets.toReversed().slice(1)) {
    const { after } = kept!.extent
    if (!after || after.compare(tablet.extent.through!) < 0) found.push(tablet)
    else kept = tablet
  }
  return found
}
