import { MoraineError } from '../base/errors.js'
import { EMPTY } from '../data/bytes.js'
import type { CellBatch } from '../data/cell-batch.js'
import { covers } from '../data/row-span.js'
import { metadataRangeFrom, parentOf, ROOT_TABLE_ID } from '../metadata/extent.js'
import { isAtRest, type TabletRecord } from '../metadata/tablet-record.js'
import { decodeTablet, metadataRows } from '../metadata/tablet-row.js'
import { describeTable } from '../protocol/directory-calls.js'
import type { Router } from '../routing/router.js'
import { ScanCursor } from '../routing/scan-cursor.js'

/** One attempt. The root table's record is in the coordinator, out of a client's reach, so it has none here. */
export async function readTablets(router: Router, table: string, signal: AbortSignal): Promise<TabletRecord[]> {
  const { id } = await router.askDirectory(describeTable, { name: table }, signal)
  if (id === ROOT_TABLE_ID) return []
  const cursor = new ScanCursor(router, {
    tableId: parentOf(id),
    ranges: [metadataRangeFrom(id, EMPTY)],
    columns: [],
    iterators: [],
    rowBufferBytes: Number.POSITIVE_INFINITY,
  })
  const batches: CellBatch[] = []
  while (!cursor.done) batches.push(...(await cursor.next(signal)))
  const tablets = metadataRows(batches).map(decodeTablet)
  if (!covers(tablets.map(({ extent }) => extent)))
    throw new MoraineError('BUSY', `The tablets of ${table} are being reshaped`)
  return tablets
}

/** Fails with a transient error until the tablets match the table's state, which another client may have changed. */
export async function requireSettled(router: Router, table: string, signal: AbortSignal): Promise<void> {
  const { online } = await router.askDirectory(describeTable, { name: table }, signal)
  const tablets = await readTablets(router, table, signal)
  const left = tablets.filter((tablet) => !(online ? tablet.location?.hosted : isAtRest(tablet))).length
  if (left > 0) throw new MoraineError('BUSY', `${left} tablets of ${table} are not yet ${online ? 'on' : 'off'}line`)
}
