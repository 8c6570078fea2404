import { checkMethods, immediate, promised } from '../base/call-checks.js'
import { Cell, cellsOf } from '../data/cell.js'
import { CellBatch } from '../data/cell-batch.js'
import { sameRow } from '../data/row-counts.js'

/** The cells of a scan. Nothing is read until it is iterated, and each iteration reads the table anew. */
export class Scan implements AsyncIterable<Cell> {
  readonly #read: () => AsyncGenerator<CellBatch, void>

  /** @internal */
  constructor(read: () => AsyncGenerator<CellBatch, void>) {
    this.#read = read
  }

  /** Written by hand: an async generator would cost several promises for each cell. */
  [Symbol.asyncIterator](): AsyncIterableIterator<Cell> {
    const batches = this.#read()
    let batch = CellBatch.EMPTY
    let position = 0
    let refilling: Promise<boolean> | undefined
    const refill = async (): Promise<boolean> => {
      const next = await batches.next().finally(() => {
        refilling = undefined
      })
      batch = next.value ?? CellBatch.EMPTY
      position = 0
      return next.done !== true
    }
    const iterator: AsyncIterableIterator<Cell> = {
      [Symbol.asyncIterator]: () => iterator,
      next: () => {
        if (position < batch.count) return Promise.resolve({ done: false, value: new Cell(batch, position++) })
        refilling ??= refill()
        return refilling.then((more) => (more ? iterator.next() : { done: true, value: undefined }))
      },
      return: async () => {
        batch = CellBatch.EMPTY
        await batches.return()
        return { done: true, value: undefined }
      },
    }
    return iterator
  }

  /** The same cells in arrays, which saves an await for each. An array may end inside a row. */
  async *batches(): AsyncGenerator<Cell[], void> {
    for await (const batch of this.#read()) yield cellsOf(batch)
  }

  /** The cells of each row together. A row must fit in memory. */
  async *rows(): AsyncGenerator<Cell[], void> {
    const grouper = new RowGrouper()
    const rows: Cell[][] = []
    for await (const batch of this.#read()) {
      grouper.add(batch, rows)
      for (const row of rows.splice(0)) yield row
    }
    grouper.finish(rows)
    for (const row of rows) yield row
  }

  async toArray(): Promise<Cell[]> {
    const all: Cell[] = []
    for await (const batch of this.#read())
      for (let position = 0; position < batch.count; position++) all.push(new Cell(batch, position))
    return all
  }
}

/** @internal Gathers the cells of each row from a stream of batches. */
export class RowGrouper {
  #row: Cell[] = []
  #last: CellBatch = CellBatch.EMPTY

  /** Adds the rows that the batch shows to be complete. */
  add(batch: CellBatch, rows: Cell[][]): void {
    const last = this.#last
    for (let position = 0; position < batch.count; position++) {
      const continues =
        position > 0
          ? sameRow(batch, position - 1, batch, position)
          : last.count > 0 && sameRow(last, last.count - 1, batch, 0)
      if (!continues) this.finish(rows)
      this.#row.push(new Cell(batch, position))
    }
    if (batch.count > 0) this.#last = batch
  }

  finish(rows: Cell[][]): void {
    if (this.#row.length === 0) return
    rows.push(this.#row)
    this.#row = []
  }
}

checkMethods('scan', Scan.prototype, { batches: immediate(), rows: immediate(), toArray: promised() })
