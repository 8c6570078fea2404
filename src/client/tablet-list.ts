import { MoraineError } from '../base/errors.js'
import { EMPTY } from '../data/bytes.js'
import type { CellBatch } from '../data/cell-batch.js'
import { covers, type RowSpan } from '../data/row-span.js'
import type { ColumnSelector } from '../iterators/iterator.js'
import { metadataRangeFrom, parentOf, ROOT_TABLE_ID } from '../metadata/extent.js'
import type { TabletRecord } from '../metadata/tablet-record.js'
import {
  decodeLocation,
  decodeTablet,
  LOCATION_COLUMNS,
  type MetadataRow,
  metadataRows,
} from '../metadata/tablet-row.js'
import { describeTable, locateRoot } from '../protocol/directory-calls.js'
import { locateSnapshot } from '../protocol/history-calls.js'
import type { Router } from '../routing/router.js'
import { ScanCursor } from '../routing/scan-cursor.js'

export interface TabletInfo extends RowSpan {
  /** The id of the server that has it, or is loading it. */
  readonly server: string | undefined
}

/** One attempt. It bypasses the location cache, which may be out of date. */
export async function locateTablets(
  router: Router,
  table: string,
  signal: AbortSignal,
  snapshot?: string,
): Promise<TabletInfo[]> {
  const { id } = await (snapshot === undefined
    ? router.askDirectory(describeTable, { name: table }, signal)
    : router.askDirectory(locateSnapshot, { table, name: snapshot }, signal))
  if (id === ROOT_TABLE_ID) return [{ server: (await router.askDirectory(locateRoot, {}, signal)).member }]
  const rows = await readRows(router, id, LOCATION_COLUMNS, signal)
  const tablets = rows.map(decodeLocation).map(({ extent: { after, through }, server }) => ({ after, through, server }))
  requireWhole(table, tablets)
  return tablets
}

/** One attempt. The root table's record is in the coordinator, out of a client's reach, so it has none here. */
export async function readTablets(router: Router, table: string, signal: AbortSignal): Promise<TabletRecord[]> {
  const { id } = await router.askDirectory(describeTable, { name: table }, signal)
  if (id === ROOT_TABLE_ID) return []
  const tablets = await readRecords(router, id, signal)
  const spans = tablets.map(({ extent }) => extent)
  requireWhole(table, spans)
  return tablets
}

/** One attempt. It serves hidden tables too, and gives no rows for one that has gone. */
export async function readRecords(router: Router, tableId: string, signal: AbortSignal): Promise<TabletRecord[]> {
  return (await readRows(router, tableId, [], signal)).map(decodeTablet)
}

async function readRows(
  router: Router,
  tableId: string,
  columns: readonly ColumnSelector[],
  signal: AbortSignal,
): Promise<MetadataRow[]> {
  const cursor = new ScanCursor(router, {
    tableId: parentOf(tableId),
    ranges: [metadataRangeFrom(tableId, EMPTY)],
    columns,
    iterators: [],
    rowBufferBytes: Number.POSITIVE_INFINITY,
  })
  const batches: CellBatch[] = []
  while (!cursor.done) batches.push(...(await cursor.next(signal)))
  return metadataRows(batches)
}

function requireWhole(table: string, spans: readonly RowSpan[]): void {
  if (!covers(spans)) throw new MoraineError('BUSY', `The tablets of ${table} are being reshaped`)
}
