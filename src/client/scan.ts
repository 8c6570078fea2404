import { checkMethods, immediate, promised } from '../base/call-checks.js'
import { Cell, cellsOf } from '../data/cell.js'
import { CellBatch, compareFields, Slot } from '../data/cell-batch.js'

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
    let row: Cell[] = []
    let start: readonly [CellBatch, number] | undefined
    for await (const batch of this.#read()) {
      for (let position = 0; position < batch.count; position++) {
        if (start && compareFields(start[0], start[1], batch, position, Slot.Row) !== 0) {
          yield row
          row = []
        }
        if (row.push(new Cell(batch, position)) === 1) start = [batch, position]
      }
    }
    if (row.length > 0) yield row
  }

  async toArray(): Promise<Cell[]> {
    const all: Cell[] = []
    for await (const cells of this.batches()) for (const cell of cells) all.push(cell)
    return all
  }
}

checkMethods('scan', Scan.prototype, { batches: immediate(), rows: immediate(), toArray: promised() })
