import { hasCode, isTransient } from '../base/errors.js'
import { decodeBatch } from '../data/batch-codec.js'
import { type BytesLike, toBytes } from '../data/bytes.js'
import { type Cell, cellsOf } from '../data/cell.js'
import { rangeOfRead, readRow } from '../protocol/data-calls.js'
import { publicSubject } from '../protocol/subjects.js'
import type { TabletLocation } from '../routing/location-cache.js'
import type { Connection } from './connection.js'
import { type ScanOptions, toSelection } from './scan-options.js'
import { scanTable } from './table-scan.js'

export type GetOptions = Pick<ScanOptions, 'columns' | 'authorizations' | 'signal'>

/** Usually one exchange with the row's server. Whatever is out of the ordinary is left to a scan. */
export async function getRow(
  connection: Connection,
  table: string,
  rowName: BytesLike,
  options: GetOptions,
): Promise<Cell[]> {
  connection.requireOpen()
  const { router, tableIds } = connection
  const { signal } = options
  const row = toBytes(rowName)
  const { columns, authorizations } = toSelection(options)
  const tableId = tableIds.guess(table)
  let location: TabletLocation | undefined
  try {
    location = tableId === undefined ? undefined : await router.locate(tableId, row, signal)
    if (location?.server) {
      const request = { extent: location.extent, tableName: table, row, columns, authorizations }
      const { value, parts } = await router.rpc.exchange(publicSubject(location.server), readRow, request, { signal })
      if (value.complete) return parts.flatMap((part) => cellsOf(decodeBatch(part)))
    }
  } catch (error) {
    if (!isTransient(error) && !hasCode(error, 'TABLE_NOT_FOUND', 'TABLE_OFFLINE', 'CLOSED')) throw error
    if (location) router.forget(location)
  }
  return scanTable(connection, table, { range: rangeOfRead(row, columns), columns, authorizations, signal }).toArray()
}
