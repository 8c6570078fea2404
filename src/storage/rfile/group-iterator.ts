import { clipBatch, compareCellToKey } from '../../data/batch-search.js'
import { type CellBatch, compareKeys } from '../../data/cell-batch.js'
import { Range } from '../../data/range.js'
import type { CellIterator } from '../../iterators/iterator.js'
import type { FileAccess } from './file-access.js'
import { corrupt } from './format.js'
import type { IndexBlock } from './index-block.js'
import { IndexCursor } from './index-cursor.js'
import type { Group, Layout } from './layout.js'
import { type Blocks, ReadAhead, type Streak } from './read-ahead.js'

const NO_STREAK: Streak = { blocks: 0, rawBytes: 0 }

/** The cells of one locality group, a data block or a run of them at a time. */
export class GroupIterator implements CellIterator {
  readonly #access: FileAccess
  readonly #layout: Layout
  readonly #cursor: IndexCursor
  #readAhead: ReadAhead | undefined
  #range: Range = Range.all()
  #state: 'sought' | 'running' | 'ended' = 'ended'
  /** What was read last. It outlasts a seek, which often lands in it again. */
  #held: Blocks | undefined
  #streak: Streak = NO_STREAK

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
      if (held?.leaf !== leaf || entry < held.first || entry >= held.end) {
        const follows = this.#state === 'running' || (held?.leaf === leaf && held.end === entry)
        const streak = follows ? extended(this.#streak, held!) : NO_STREAK
        held = this.#cached(leaf, entry) ?? (await this.#read(leaf, entry, streak))
        this.#checkOrder(held)
        this.#held = held
        this.#streak = streak
      }
      for (let passed = entry; passed < held.end; passed++) cursor.advance()
      this.#state = isPastEnd(leaf.keys, held.end - 1, this.#range) ? 'ended' : 'running'
      const batch = clipBatch(held.cells, this.#range)
      if (batch.count > 0) return batch
    }
    return undefined
  }

  #cached(leaf: IndexBlock, entry: number): Blocks | undefined {
    const cells = this.#readAhead?.holds(leaf, entry) ? undefined : this.#access.cachedData(leaf.offset(entry))
    return cells && { leaf, first: entry, end: entry + 1, cells }
  }

  #read(leaf: IndexBlock, entry: number, streak: Streak): Promise<Blocks> {
    this.#readAhead ??= new ReadAhead(this.#access, this.#layout)
    return this.#readAhead.read(leaf, entry, this.#range, streak)
  }

  /** The decoder checks the order within a batch. This ties each block to its index entry and to the block before. */
  #checkOrder({ leaf, first, end, cells }: Blocks): void {
    const before = this.#state === 'running' ? this.#held!.cells : undefined
    for (let entry = first, cell = 0; entry < end; cell += leaf.cells(entry++)) {
      const last = entry === end - 1 ? cells.count - 1 : cell + leaf.cells(entry) - 1
      if (
        compareKeys(cells, last, leaf.keys, entry) > 0 ||
        (entry > 0 && compareKeys(leaf.keys, entry - 1, cells, cell) > 0) ||
        (before && cell === 0 && compareKeys(before, before.count - 1, cells, 0) > 0)
      ) {
        throw corrupt(this.#access.path, `the keys of the block at offset ${leaf.offset(entry)} do not match its index`)
      }
    }
  }
}

function extended({ blocks, rawBytes }: Streak, { leaf, first, end }: Blocks): Streak {
  let added = 0
  for (let entry = first; entry < end; entry++) added += leaf.region(entry).rawBytes
  return { blocks: blocks + end - first, rawBytes: rawBytes + added }
}

export function isPastEnd(batch: CellBatch, cell: number, range: Range): boolean {
  return range.end !== undefined && compareCellToKey(batch, cell, range.end) >= (range.endInclusive ? 1 : 0)
}
