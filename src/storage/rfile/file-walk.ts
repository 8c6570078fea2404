// Walks of a file's cells, from the blocks that are cached or that the volume gives without waiting.
import type { BatchBuilder } from '../../data/batch-builder.js'
import { compareCellToKey, findStart } from '../../data/batch-search.js'
import { CellBatch } from '../../data/cell-batch.js'
import type { Key } from '../../data/key.js'
import { Range } from '../../data/range.js'
import type { Reach } from '../../iterators/backwards.js'
import type { FamilySelection } from '../../iterators/iterator.js'
import { NOT_AT_HAND, type Walk } from '../../iterators/walk.js'
import { landmarkInIndex } from '../landmarks.js'
import { BlockWalker } from './block-walker.js'
import { type BloomDepth, hashOfRange, mayContain } from './bloom.js'
import type { FileAccess } from './file-access.js'
import { isWanted } from './file-iterator.js'
import { isPastEnd } from './group-iterator.js'
import { IndexCursor } from './index-cursor.js'
import type { Group, Layout } from './layout.js'

const WALKS_MAX = 48
/** By a walk's place in its read. A read ends in the turn in which it began, so all reads can share them. */
const walkers: BlockWalker[] = []
/** The files of a tablet are all asked about the same range. */
let hashed: { readonly range: Range; readonly depth: BloomDepth; readonly hash: number | undefined } | undefined

/** It keeps the bloom filters that it has used and its last index blocks, outside any cache's account, so it is not to be kept for long. */
export class WalkableFile {
  readonly #access: FileAccess
  #layout: Layout | undefined
  readonly #groups: Array<GroupWalk | undefined> = []
  /** By group, and then by their place in it. */
  readonly #filters: Array<Array<Buffer | undefined>> = []

  constructor(access: FileAccess) {
    this.#access = access
  }

  /** Adds a walk for each group that has cells in the range, whose start must be inclusive. They last for this turn. */
  addWalks(range: Range, families: FamilySelection, walks: Walk[]): void {
    const layout = this.#layoutAtHand()
    const { groups } = layout
    for (let position = 0; position < groups.length; position++) {
      const group = groups[position]!
      if (!group.firstKey || !this.#mayHold(layout, position, range)) continue
      if (isPastEnd(group.firstKey, 0, range) || !isWanted(group, groups, families)) continue
      if (walks.length >= WALKS_MAX) throw NOT_AT_HAND
      walkers[walks.length] ??= new BlockWalker()
      this.#groups[position] ??= new GroupWalk(this.#access, layout, group)
      const walk = this.#groups[position]!
      if (walk.begin(range, walkers[walks.length]!)) walks.push(walk)
    }
  }

  /** See `Landmarks`. */
  landmark(end: Key | undefined, reach: Reach, families: FamilySelection): Buffer | undefined {
    const access = this.#access
    const file = { path: access.path, layout: this.#layoutAtHand(), indexAt: (at: number) => access.cachedIndex(at) }
    const found = landmarkInIndex(file, end, reach, families)
    if (found && !Buffer.isBuffer(found)) throw NOT_AT_HAND
    return found
  }

  #layoutAtHand(): Layout {
    this.#layout ??= this.#access.cachedLayout()
    if (!this.#layout?.blocks.checksums) throw NOT_AT_HAND
    return this.#layout
  }

  #mayHold({ bloom }: Layout, group: number, range: Range): boolean {
    if (!bloom) return true
    const { depth } = bloom
    if (hashed?.range !== range || hashed.depth !== depth) hashed = { range, depth, hash: hashOfRange(range, depth) }
    if (hashed.hash === undefined) return true
    const filters = bloom.filters[group]!
    const entry = filters.find(range)
    if (entry === filters.count) return false
    this.#filters[group] ??= new Array(filters.count)
    const held = this.#filters[group]
    held[entry] ??= this.#access.cachedFilter(filters.offset(entry))
    const filter = held[entry]
    if (!filter) throw NOT_AT_HAND
    return mayContain(filter, bloom.probes, hashed.hash)
  }
}

class GroupWalk implements Walk {
  keys: CellBatch = CellBatch.EMPTY
  cell = 0
  readonly #access: FileAccess
  readonly #layout: Layout
  readonly #cursor: IndexCursor
  #walker: BlockWalker | undefined
  #range: Range = Range.all()
  /** Whether the block at hand is one that a scan has decoded, and left in the cache. */
  #isDecoded = false

  constructor(access: FileAccess, layout: Layout, group: Group) {
    this.#access = access
    this.#layout = layout
    this.#cursor = new IndexCursor(access, layout, group.root)
  }

  begin(range: Range, walker: BlockWalker): boolean {
    this.#range = range
    this.#walker = walker
    this.#cursor.seek(range)
    return this.#enterBlock()
  }

  addTo(out: BatchBuilder): void {
    if (this.#isDecoded) out.addCell(this.keys, this.cell)
    else this.#walker!.addTo(out)
  }

  next(): boolean {
    const found = this.#isDecoded ? ++this.cell < this.keys.count : this.#walker!.next()
    if (!found) return this.#leaveBlock() && this.#enterBlock()
    // The walker does not check the order of keys, and not even a crafted block may give a cell outside the range.
    const { start } = this.#range
    if (start && compareCellToKey(this.keys, this.cell, start) < 0) throw NOT_AT_HAND
    return !isPastEnd(this.keys, this.cell, this.#range)
  }

  skip(): boolean {
    return this.next()
  }

  #leaveBlock(): boolean {
    const cursor = this.#cursor
    if (isPastEnd(cursor.leaf.keys, cursor.entry, this.#range)) return false
    cursor.advance()
    return true
  }

  #enterBlock(): boolean {
    do {
      if (!this.#cursor.settleNow()) throw NOT_AT_HAND
      if (this.#cursor.ended) return false
      if (this.#seekInBlock()) return !isPastEnd(this.keys, this.cell, this.#range)
    } while (this.#leaveBlock())
    return false
  }

  #seekInBlock(): boolean {
    const { leaf, entry } = this.#cursor
    const block = this.#access.blockNow(this.#layout, leaf, entry)
    if (!block) throw NOT_AT_HAND
    if (block instanceof CellBatch) {
      if (!leaf.brackets(entry, block)) throw NOT_AT_HAND
      this.#isDecoded = true
      this.keys = block
      this.cell = findStart(block, this.#range)
      return this.cell < block.count
    }
    this.#isDecoded = false
    this.keys = this.#walker!.key
    this.cell = 0
    return this.#walker!.seek(block, this.#range.start)
  }
}
