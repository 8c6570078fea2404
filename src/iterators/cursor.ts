import { compareCellToKey, gallop } from '../data/batch-search.js'
import { CellBatch } from '../data/cell-batch.js'
import type { Key } from '../data/key.js'
import { Range } from '../data/range.js'
import { CellView } from './cell-view.js'
import { ALL_FAMILIES, type CellIterator, type FamilySelection } from './iterator.js'

/**
 * Walks an iterator a cell at a time, for iterators that seek. A move gives a promise only when it needs another
 * batch, so a hot loop can skip the await: `const loading = cursor.next(); if (loading) await loading`.
 */
export class Cursor extends CellView {
  readonly #source: CellIterator
  #range: Range = Range.all()
  #families: FamilySelection = ALL_FAMILIES

  constructor(source: CellIterator) {
    super()
    this.#source = source
  }

  /** False before the first seek and past the end of the range. */
  get valid(): boolean {
    return this.position < this.batch.count
  }

  seek(range: Range, families: FamilySelection): Promise<void> {
    this.#range = range
    this.#families = families
    this.#source.seek(range, families)
    return this.#load()
  }

  next(): Promise<void> | undefined {
    if (!this.valid) return undefined
    return ++this.position < this.batch.count ? undefined : this.#load()
  }

  /** Moves to the first cell at or after `key`, within the range of the last seek. It never moves back. */
  skipTo(key: Key): Promise<void> | undefined {
    if (!this.valid) return undefined
    const { batch } = this
    this.position = gallop(this.position, batch.count, (cell) => compareCellToKey(batch, cell, key) >= 0)
    if (this.valid) return undefined
    const rest = this.#range.intersect(new Range(key, undefined))
    return rest && this.seek(rest, this.#families)
  }

  async #load(): Promise<void> {
    this.moveTo((await this.#source.nextBatch()) ?? CellBatch.EMPTY, 0)
  }
}
