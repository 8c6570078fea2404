import { hasCode, isTransient } from '../base/errors.js'
import { decodeBatch } from '../data/batch-codec.js'
import { type BytesLike, copyBytes } from '../data/bytes.js'
import { type Cell, cellsOf } from '../data/cell.js'
import { type CellOptions, labelBytes } from '../data/mutation.js'
import { rangeOfRead, readRow } from '../protocol/data-calls.js'
import { publicSubject } from '../protocol/subjects.js'
import type { TabletLocation } from '../routing/location-cache.js'
import type { Connection } from './connection.js'
import { type ScanOptions, toSelection } from './scan-options.js'
import { scanTable } from './table-scan.js'

export type GetOptions = Pick<ScanOptions, 'columns' | 'authorizations' | 'signal'>

export interface GetCellOptions extends Omit<GetOptions, 'columns'> {
  /** The exact label of the cell, as it was written. The empty string names the cell without one. */
  readonly visibility?: CellOptions['visibility']
}

interface Route {
  readonly subject: string
  readonly request: ReturnType<typeof readRow.request.decode>
}

/** A request that is the same object as before need not be encoded again. */
const routes: WeakMap<TabletLocation, Route> = new WeakMap()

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
  const row = copyBytes(rowName)
  const { columns, authorizations } = toSelection(options)
  const tableId = tableIds.guess(table)
  let location: TabletLocation | undefined
  try {
    if (tableId !== undefined) location = router.located(tableId, row) ?? (await router.locate(tableId, row, signal))
    if (location?.server) {
      const only = columns.length === 1 ? columns[0] : undefined
      const parts = only ? (only.qualifier ? [row, only.family, only.qualifier] : [row, only.family]) : [row]
      const { subject, request: usual } = routeTo(location, table)
      const request =
        authorizations || columns.length > 1 ? { ...usual, authorizations, columns: only ? [] : columns } : usual
      const reply = await router.rpc.exchange(subject, readRow, request, { parts, signal })
      if (reply.value.complete) return cellsIn(reply.parts)
    }
  } catch (error) {
    // Also after a lasting failure: a server that gave the tablet up keeps naming the cause once it is repaired elsewhere.
    if (location && !signal?.aborted) router.forget(location)
    if (!isTransient(error) && !hasCode(error, 'TABLE_NOT_FOUND', 'TABLE_OFFLINE', 'CLOSED')) throw error
  }
  return scanTable(connection, table, { range: rangeOfRead(row, columns), columns, authorizations, signal }).toArray()
}

export async function getCell(
  connection: Connection,
  table: string,
  row: BytesLike,
  column: { readonly family: BytesLike; readonly qualifier: BytesLike },
  { visibility, authorizations, signal }: GetCellOptions,
): Promise<Cell | undefined> {
  const label = visibility === undefined ? undefined : copyBytes(labelBytes(visibility))
  const cells = await getRow(connection, table, row, { authorizations, signal, columns: [column] })
  return label ? cells.find((cell) => cell.visibility.equals(label)) : cells[0]
}

function routeTo(location: TabletLocation, tableName: string): Route {
  let route = routes.get(location)
  if (route?.request.tableName !== tableName) {
    route = { subject: publicSubject(location.server!), request: { extent: location.extent, tableName, columns: [] } }
    routes.set(location, route)
  }
  return route
}

function cellsIn(parts: readonly Buffer[]): Cell[] {
  return parts.length === 1 ? cellsOf(decodeBatch(parts[0]!)) : parts.flatMap((part) => cellsOf(decodeBatch(part)))
}
