import { clipBatch, compareCellToKey } from '../../data/batch-search.js'
import { type CellBatch, compareKeys } from '../../data/cell-batch.js'
import { Range } from '../../data/range.js'
import type { CellIterator } from '../../iterators/iterator.js'
import type { FileAccess } from './file-access.js'
import { corrupt } from './format.js'
import type { IndexBlock } from './index-block.js'
import { IndexCursor } from './index-cursor.js'
import type { Group, Layout } from './layout.js'
import { ReadAhead } from './read-ahead.js'

interface HeldBlock {
  readonly leaf: IndexBlock
  readonly entry: number
  readonly cells: CellBatch
}

/** The cells of one locality group, a data block at a time. */
export class GroupIterator implements CellIterator {
  readonly #access: FileAccess
  readonly #layout: Layout
  readonly #cursor: IndexCursor
  #readAhead: ReadAhead | undefined
  #range: Range = Range.all()
  #state: 'sought' | 'running' | 'ended' = 'ended'
  /** The block read last. It outlasts a seek, which often lands in it again. */
  #held: HeldBlock | undefined
  #streak = 0

  constructor(access: FileAccess, layout: Layout, group: Group) {
    this.#access = access
    this.#layout = layout
    this.#cursor = new IndexCursor(access, layout, group.root)
  }

  seek(range: Range): void {
    this.#range = range
    this.#state = 'sought'
    this.#cursor.seek(range)
  }

  async nextBatch(): Promise<CellBatch | undefined> {
    const cursor = this.#cursor
    // A block can yield nothing: from version 8 on, its index key may lie beyond its last cell.
    while (this.#state !== 'ended') {
      const settling = cursor.settle()
      if (settling) await settling
      if (cursor.ended) break
      const { leaf, entry } = cursor
      let held = this.#held
      if (held?.leaf !== leaf || held.entry !== entry) {
        const follows = this.#state === 'running' || (held?.leaf === leaf && held.entry === entry - 1)
        this.#streak = follows ? this.#streak + 1 : 0
        held = { leaf, entry, cells: this.#cached(leaf, entry) ?? (await this.#read(leaf, entry)) }
        this.#checkOrder(held)
        this.#held = held
      }
      cursor.advance()
      this.#state = isPastEnd(leaf.keys, entry, this.#range) ? 'ended' : 'running'
      const batch = clipBatch(held.cells, this.#range)
      if (batch.count > 0) return batch
    }
    return undefined
  }

  #cached(leaf: IndexBlock, entry: number): CellBatch | undefined {
    return this.#readAhead?.holds(leaf, entry) ? undefined : this.#access.cachedData(leaf.offset(entry))
  }

  #read(leaf: IndexBlock, entry: number): Promise<CellBatch> {
    this.#readAhead ??= new ReadAhead(this.#access, this.#layout)
    return this.#readAhead.read(leaf, entry, this.#range, this.#streak)
  }

  /** The decoder checks the order within a block. This ties the block to its index entry and to the block before. */
  #checkOrder({ leaf, entry, cells }: HeldBlock): void {
    const before = this.#state === 'running' ? this.#held!.cells : undefined
    if (
      compareKeys(cells, cells.count - 1, leaf.keys, entry) > 0 ||
      (entry > 0 && compareKeys(leaf.keys, entry - 1, cells, 0) > 0) ||
      (before && compareKeys(before, before.count - 1, cells, 0) > 0)
    ) {
      throw corrupt(this.#access.path, `the keys of the block at offset ${leaf.offset(entry)} do not match its index`)
    }
  }
}

export function isPastEnd(batch: CellBatch, cell: number, range: Range): boolean {
  return range.end !== undefined && compareCellToKey(batch, cell, range.end) >= (range.endInclusive ? 1 : 0)
}
