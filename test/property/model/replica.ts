import type { Cell, Change } from '../../../src/index.js'
import { Range } from '../../../src/index.js'
import { Violation } from '../world/world.js'
import { type Cells, columnOf, isSum, isVisible, ROWS } from './rows.js'

/** A table as a consumer rebuilds it from a snapshot and the change feed, with one set of authorizations. */
export class Replica {
  readonly authorizations: readonly string[]
  /** Undefined while it has to start again from a snapshot. */
  cursor: string | undefined
  /** Two calls must not read on from one cursor. A call whose client has crashed never ends. */
  reader: object | undefined
  #cells: Cell[] = []

  constructor(authorizations: readonly string[], cursor: string) {
    this.authorizations = authorizations
    this.cursor = cursor
  }

  restart(cells: readonly Cell[], cursor: string): void {
    this.#cells = [...cells]
    this.cursor = cursor
  }

  apply(change: Change): void {
    const hidden = change.cells.find((cell) => !isVisible(columnOf(cell), this.authorizations))
    if (hidden) throw new Violation('leak', `the feed gave ${hidden} to a reader with [${this.authorizations}]`)
    if (change.kind === 'mutation' && change.cells.length === 0)
      throw new Violation('leak', `the feed told of a hidden change to ${change.row}`)
    this.#cells.push(...change.cells)
    if (change.kind === 'deleteRows')
      this.#cells = this.#cells.filter(({ row }) => !change.range.intersect(Range.exact(row)))
    this.cursor = change.kind === 'mutation' || change.kind === 'deleteRows' ? change.cursor : undefined
  }

  rows(): Array<[row: string, values: Cells]> {
    return ROWS.map((row) => {
      const own = this.#cells.filter((cell) => String(cell.row) === row)
      const values = [...new Set(own.map(columnOf))].flatMap((column) => {
        const value = shownValue(
          column,
          own.filter((cell) => columnOf(cell) === column),
        )
        return value === undefined ? [] : [[column, value]]
      })
      return [row, Object.fromEntries(values)]
    })
  }
}

/** A marker hides what is no newer than itself. Of equal timestamps, the later write wins. */
function shownValue(column: string, inOrder: readonly Cell[]): string | undefined {
  const markers = inOrder.filter(({ deleted }) => deleted)
  const live = inOrder.filter((cell) => markers.every(({ timestamp }) => cell.timestamp > timestamp))
  if (live.length === 0) return undefined
  if (isSum(column)) return String(live.reduce((sum, { value }) => sum + Number(String(value)), 0))
  return String(live.reduce((best, cell) => (cell.timestamp >= best.timestamp ? cell : best)).value)
}
