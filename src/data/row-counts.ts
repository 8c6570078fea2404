// Counting the rows of sorted cells, and the tallies in which a server reports a count.
import { BatchBuilder } from './batch-builder.js'
import { EMPTY } from './bytes.js'
import { type CellBatch, Slot } from './cell-batch.js'

export interface Count {
  /** Those with at least one cell that the scan shows. */
  readonly rows: number
  readonly cells: number
}

/** Follows a stream of batches in which the cells of a row lie together. */
export class RowCounter {
  #rows = 0
  #previous: CellBatch | undefined
  /** Where the last row that was counted begins in the last batch, or -1 if it began before. */
  lastStart = -1

  /** How many rows have begun. */
  get rows(): number {
    return this.#rows
  }

  /** Counts the batch's rows until there are `rowsMax`, and gives how many of its cells belong to those. */
  take(batch: CellBatch, rowsMax: number = Number.POSITIVE_INFINITY): number {
    const previous = this.#previous
    let cell = 0
    this.lastStart = -1
    for (; cell < batch.count; cell++) {
      const continues =
        cell > 0 ? sameRow(batch, cell - 1, batch, cell) : previous && sameRow(previous, previous.count - 1, batch, 0)
      if (continues) continue
      if (this.#rows >= rowsMax) break
      this.#rows++
      this.lastStart = cell
    }
    if (cell > 0) this.#previous = batch.slice(0, cell)
    return cell
  }
}

/** It compares from the end, which is where neighbouring rows differ. */
export function sameRow(a: CellBatch, aCell: number, b: CellBatch, bCell: number): boolean {
  const start = a.index[aCell * Slot.Count]!
  const end = a.index[aCell * Slot.Count + Slot.Family]!
  const shift = b.index[bCell * Slot.Count]! - start
  if (b.index[bCell * Slot.Count + Slot.Family] !== end + shift) return false
  let at = end
  for (; at - 4 >= start; at -= 4)
    if (a.view.getInt32(at - 4, true) !== b.view.getInt32(at - 4 + shift, true)) return false
  for (at--; at >= start; at--) if (a.bytes[at] !== b.bytes[at + shift]) return false
  return true
}

/**
 * A tally is a cell that stands for whole rows, from its own row up to that of the next tally. A scan that starts again
 * does so at the row of the first cell that it has not handed on, so a count can neither miss a row nor repeat one.
 */
export function tally(firstRow: Buffer, { rows, cells }: Count): CellBatch {
  const value = Buffer.allocUnsafe(16)
  value.writeDoubleBE(rows, 0)
  value.writeDoubleBE(cells, 8)
  const builder = new BatchBuilder(firstRow.length + value.length, 1)
  builder.add(firstRow, EMPTY, EMPTY, EMPTY, value, 0, 0, 0)
  return builder.build()
}

export function withTallies(count: Count, tallies: CellBatch): Count {
  let { rows, cells } = count
  for (let cell = 0; cell < tallies.count; cell++) {
    const value = tallies.field(cell, Slot.Value)
    rows += value.readDoubleBE(0)
    cells += value.readDoubleBE(8)
  }
  return { rows, cells }
}
