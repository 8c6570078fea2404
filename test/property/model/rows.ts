// The model's world: a few rows, columns and labels, as plain strings.
import type { Cell, IteratorSetting } from '../../../src/index.js'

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

export function isVisible(column: string, authorizations: readonly string[]): boolean {
  return LABELS[column.split(':')[2]!]!(authorizations)
}

/** An undefined value deletes. */
export function withChanges(cells: Cells, changes: Readonly<Record<string, string | undefined>>): Cells {
  const next = { ...cells }
  for (const [column, value] of Object.entries(changes)) {
    if (value === undefined) delete next[column]
    else next[column] = isSum(column) ? String(Number(next[column] ?? 0) + Number(value)) : value
  }
  return next
}

/** Whether `seen` is exactly the cells that `wanted` accepts. */
export function shows(cells: Cells, seen: Cells, wanted: (column: string) => boolean = () => true): boolean {
  const columns = Object.keys(cells).filter(wanted)
  return columns.length === Object.keys(seen).length && columns.every((column) => seen[column] === cells[column])
}
