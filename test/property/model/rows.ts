// The model's world: a few rows, columns and labels, as plain strings.
import type { Cell, IteratorSetting } from '../../../src/index.js'
import { Violation } from '../world/world.js'

export const ROWS: readonly string[] = ['a', 'b', 'c', 'd', 'e', 'f', 'g', 'h']
export const TABLES: readonly string[] = ['t', 'u']
export const AUTHORIZATIONS: readonly string[] = ['x', 'y']

const LABELS: Readonly<Record<string, (held: readonly string[]) => boolean>> = {
  '': () => true,
  x: (held) => held.includes('x'),
  'x&y': (held) => held.includes('x') && held.includes('y'),
  'x|y': (held) => held.includes('x') || held.includes('y'),
}

/** `family:qualifier:label`. Family `f` is summed; in any other the last write wins. */
export const COLUMNS: readonly string[] = ['f:m:', 'f:n:', 'f:n:x', 'v:p:', 'v:p:x&y', 'v:q:x|y']

/** Every mutation and import adds its own large number to this sum, so one that is lost or repeated shows for good. */
export const TALLY = 'f:all:'

/** Its writers choose the timestamps, and start each value with its own. The greatest wins, and then the last written.
 * Its label keeps it from `deleteRow`, whose marker would hide later puts with lower timestamps until a compaction. */
export const CHOSEN = 'c:t:x|y'

export const SUMMING: IteratorSetting = {
  name: 'sum',
  priority: 10,
  className: 'org.apache.accumulo.core.iterators.user.SummingCombiner',
  options: { columns: 'f', type: 'STRING' },
}

/** One row's values, by column. */
export type Cells = Readonly<Record<string, string>>

/** What one table has at one row. */
export interface TableRow {
  readonly cells: Cells
  /** A split was asked for here. Tablets also split by themselves, so false promises nothing. */
  readonly endsTablet?: boolean
}

/** One row across all tables, by name, so that an operation on two tables is a plain function too. */
export type RowState = Readonly<Record<string, TableRow | undefined>>

export function isSum(column: string): boolean {
  return column.startsWith('f:')
}

export function columnOf(cell: Cell): string {
  return `${cell.family}:${cell.qualifier}:${cell.visibility}`
}

export function partsOf(column: string): [family: string, qualifier: string, visibility: string] {
  return column.split(':') as [string, string, string]
}

/** What a read of one row gave. */
export function valuesOf(cells: readonly Cell[]): Cells {
  const values = Object.fromEntries(cells.map((cell) => [columnOf(cell), String(cell.value)]))
  if (Object.keys(values).length !== cells.length)
    throw new Violation('scan order', `a cell of row ${cells[0]!.row} came twice`)
  return values
}

/** What a read of a whole table gave, for each row of the model. */
export function valuesByRow(cells: readonly Cell[]): Array<[row: string, values: Cells]> {
  const stray = cells.find(({ row }) => !ROWS.includes(String(row)))
  if (stray) throw new Violation('scan order', `nobody wrote row ${stray.row}`)
  return ROWS.map((row) => [row, valuesOf(cells.filter((cell) => String(cell.row) === row))])
}

export function isUnlabelled(column: string): boolean {
  return isVisible(column, [])
}

export function isVisible(column: string, authorizations: readonly string[]): boolean {
  return LABELS[partsOf(column)[2]]!(authorizations)
}

/** An undefined value deletes. */
export function withChanges(cells: Cells, changes: Readonly<Record<string, string | undefined>>): Cells {
  const next = { ...cells }
  for (const [column, value] of Object.entries(changes)) {
    if (value === undefined) delete next[column]
    else if (column === CHOSEN && Number.parseFloat(next[column] ?? '') > Number.parseFloat(value)) continue
    else next[column] = isSum(column) ? String(Number(next[column] ?? 0) + Number(value)) : value
  }
  return next
}

/** Whether `seen` is exactly the cells that `wanted` accepts. */
export function shows(cells: Cells, seen: Cells, wanted: (column: string) => boolean = () => true): boolean {
  const columns = Object.keys(cells).filter(wanted)
  return columns.length === Object.keys(seen).length && columns.every((column) => seen[column] === cells[column])
}
