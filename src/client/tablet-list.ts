import { MoraineError } from '../base/errors.js'
import { EMPTY } from '../data/bytes.js'
import type { CellBatch } from '../data/cell-batch.js'
import { covers, type RowSpan } from '../data/row-span.js'
import { metadataRangeFrom, parentOf, ROOT_TABLE_ID } from '../metadata/extent.js'
import { decodeLocation, LOCATION_COLUMNS, metadataRows } from '../metadata/tablet-row.js'
import { describeTable, locateRoot } from '../protocol/directory-calls.js'
import type { Router } from '../routing/router.js'
import { ScanCursor } from '../routing/scan-cursor.js'

export interface TabletInfo extends RowSpan {
  /** The id of the server that has it, or is loading it. */
  readonly server: string | undefined
}

/** One attempt. It bypasses the location cache, which may be out of date. */
export async function locateTablets(router: Router, table: string, signal: AbortSignal): Promise<TabletInfo[]> {
  const { id } = await router.askDirectory(describeTable, { name: table }, signal)
  if (id === ROOT_TABLE_ID) return [{ server: (await router.askDirectory(locateRoot, {}, signal)).member }]
  const cursor = new ScanCursor(router, {
    tableId: parentOf(id),
    ranges: [metadataRangeFrom(id, EMPTY)],
    columns: LOCATION_COLUMNS,
    iterators: [],
  })
  const batches: CellBatch[] = []
  while (!cursor.done) batches.push(...(await cursor.next(signal)))
  const tablets = metadataRows(batches)
    .map(decodeLocation)
    .map(({ extent: { after, through }, server }) => ({ after, through, server }))
  if (!covers(tablets)) throw new MoraineError('BUSY', `The tablets of ${table} are being reshaped`)
  return tablets
}
