import { CellBatch, type Field, Flag, Slot } from '../data/cell-batch.js'
import type { Key } from '../data/key.js'

/**
 * One cell of a batch, as callbacks see it. The view moves on after the call, so keep what it returns and never the
 * view itself. `bytes`, `view`, `start`, `end` and `deleted` allocate nothing. Never write to the bytes.
 */
export class CellView {
  batch: CellBatch = CellBatch.EMPTY
  position = 0

  moveTo(batch: CellBatch, position: number): this {
    this.batch = batch
    this.position = position
    return this
  }

  /** The buffer that `start` and `end` point into. It holds other cells too. */
  get bytes(): Buffer {
    return this.batch.bytes
  }

  get view(): DataView {
    return this.batch.view
  }

  start(field: Field): number {
    return this.batch.index[this.position * Slot.Count + field]!
  }

  end(field: Field): number {
    return this.batch.index[this.position * Slot.Count + field + 1]!
  }

  field(field: Field): Buffer {
    return this.batch.field(this.position, field)
  }

  text(field: Field): string {
    return this.batch.text(this.position, field)
  }

  get deleted(): boolean {
    return this.batch.has(this.position, Flag.Deleted)
  }

  get timestamp(): bigint {
    return this.batch.timestamp(this.position)
  }

  get key(): Key {
    return this.batch.key(this.position)
  }
}
