import { type BytesLike, copyBytes } from '../data/bytes.js'
import { type Cell, cellsOf } from '../data/cell.js'
import { type CellOptions, labelBytes } from '../data/mutation.js'
import { rangeOfRead, readRow } from '../protocol/data-calls.js'
import type { TabletLocation } from '../routing/location-cache.js'
import type { Connection } from './connection.js'
import { type ScanOptions, toSelection } from './scan-options.js'
import { leaveToScan, routeTo } from './small-reads.js'
import { scanTable } from './table-scan.js'

export type GetOptions = Pick<ScanOptions, 'columns' | 'authorizations' | 'snapshot' | 'signal'>

export interface GetCellOptions extends Omit<GetOptions, 'columns'> {
  /** The exact label of the cell, as it was written. The empty string names the cell without one. */
  readonly visibility?: CellOptions['visibility']
}

/** Usually one exchange with the row's server. Whatever is out of the ordinary is left to a scan. */
export async function getRow(
  connection: Connection,
  table: string,
  rowName: BytesLike,
  options: GetOptions,
): Promise<Cell[]> {
  connection.requireOpen()
  const { router, tableIds } = connection
  const { snapshot, signal } = options
  const row = copyBytes(rowName)
  const { columns, authorizations } = toSelection(options)
  const tableId = snapshot === undefined ? tableIds.guess(table) : undefined
  let location: TabletLocation | undefined
  try {
    if (tableId !== undefined) location = router.located(tableId, row) ?? (await router.locate(tableId, row, signal))
    if (location?.server) {
      const only = columns.length === 1 ? columns[0] : undefined
      const parts = only ? (only.qualifier ? [row, only.family, only.qualifier] : [row, only.family]) : [row]
      const { subject, forRow: usual } = routeTo(location, table)
      const request =
        authorizations || columns.length > 1 ? { ...usual, authorizations, columns: only ? [] : columns } : usual
      const reading = router.rpc.read(subject, readRow, request, { parts, signal })
      const { value, parts: batches } = reading instanceof Promise ? await reading : reading
      if (value.complete) return batches.length === 1 ? cellsOf(batches[0]!) : batches.flatMap(cellsOf)
    }
  } catch (error) {
    leaveToScan(router, location, error, signal)
  }
  const range = rangeOfRead(row, columns)
  return scanTable(connection, table, { range, columns, authorizations, snapshot, signal }).toArray()
}

export async function getCell(
  connection: Connection,
  table: string,
  row: BytesLike,
  column: { readonly family: BytesLike; readonly qualifier: BytesLike },
  { visibility, authorizations, snapshot, signal }: GetCellOptions,
): Promise<Cell | undefined> {
  const label = visibility === undefined ? undefined : copyBytes(labelBytes(visibility))
  const cells = await getRow(connection, table, row, { authorizations, snapshot, signal, columns: [column] })
  return label ? cells.find((cell) => cell.visibility.equals(label)) : cells[0]
}
