import { ignore } from '../../base/async.js'
import type { BatchBuilder } from '../../data/batch-builder.js'
import { findEnd, findStart } from '../../data/batch-search.js'
import { CellBatch } from '../../data/cell-batch.js'
import type { Range } from '../../data/range.js'
import type { CellIterator } from '../../iterators/iterator.js'
import { builderFor, isFull, type LookUp, rangesWithin, STEP_RANGES } from '../../iterators/look-up.js'
import { type FileAccess, formOf } from './file-access.js'
import { corrupt } from './format.js'
import { isPastEnd } from './group-iterator.js'
import type { IndexBlock } from './index-block.js'
import { IndexCursor } from './index-cursor.js'
import type { Group, Layout } from './layout.js'
import type { RawBlock } from './raw-block.js'
import { findRow } from './row-finder.js'

/** When a block has to be waited for, those that the next ranges need are asked for with it. */
const WAVE_BLOCKS_MAX = 64
const WAVE_INDEX_BLOCKS_MAX = 32
const WAVE_BYTES_MAX: number = 4 * 1024 * 1024
const WAVE_RANGES_MAX = 512
/** The batches of successive small look-ups share one builder up to these sizes. */
const SHARING_CELLS = 24
const SHARING_BYTES = 2048
const ENDED: Promise<undefined> = Promise.resolve(undefined)

type Block = RawBlock | CellBatch

/** The cells of one locality group that lie in the ranges of a look-up. It waits only for blocks that it has to. */
export class GroupLookUp implements CellIterator {
  /** Set these before a seek. */
  ranges: readonly Range[] = []
  readonly #access: FileAccess
  readonly #layout: Layout
  readonly #root: IndexBlock
  readonly #cursor: IndexCursor
  readonly #pace: LookUp['pace']
  #ranges: readonly Range[] = []
  #spare: BatchBuilder | undefined
  #current = 0
  /** Whether the cursor is within the current range. */
  #sought = false
  /** By offset. */
  #wave: Map<number, Promise<Block>> | undefined
  /** The block that was waited for last. The next range often lies in it too, and the cache may be off. */
  #held: { readonly offset: number; readonly block: Block } | undefined

  constructor(access: FileAccess, layout: Layout, group: Group, pace: LookUp['pace']) {
    this.#access = access
    this.#layout = layout
    this.#root = group.root
    this.#cursor = new IndexCursor(access, layout, group.root)
    this.#pace = pace
  }

  seek(range: Range): void {
    this.#ranges = rangesWithin(this.ranges, range)
    this.#wave = undefined
    this.#held = undefined
    this.#current = 0
    this.#sought = false
  }

  nextBatch(): Promise<CellBatch | undefined> {
    return this.#current === this.#ranges.length ? ENDED : this.#nextBatch()
  }

  async #nextBatch(): Promise<CellBatch | undefined> {
    const out = this.#spare ?? builderFor(Math.max(SHARING_CELLS, this.#ranges.length - this.#current))
    const first = out.count
    this.#spare = undefined
    for (let wait = this.#gather(out); wait; wait = this.#gather(out)) await wait
    if (out.count < SHARING_CELLS && out.sizeBytes < SHARING_BYTES) this.#spare = out
    return out.count === first ? undefined : out.build().slice(first)
  }

  /** Goes on until the batch is full or the ranges end. If it gives a promise, call it again after that. */
  #gather(out: BatchBuilder): Promise<void> | undefined {
    const cursor = this.#cursor
    while (this.#current < this.#ranges.length && !isFull(out)) {
      const range = this.#ranges[this.#current]!
      if (!this.#sought) cursor.seek(range)
      this.#sought = true
      const settling = cursor.settle()
      if (settling) return this.#withIndexesAhead(settling)
      if (cursor.ended) {
        this.#current = this.#ranges.length
        break
      }
      const { leaf, entry } = cursor
      const block = this.#blockNow(leaf, entry)
      if (!block) return this.#waitFor(leaf, entry)
      if (!this.#take(block, leaf, entry, range, out) && !isPastEnd(leaf.keys, entry, range)) {
        cursor.advance()
        continue
      }
      this.#sought = false
      const turn = ++this.#current % STEP_RANGES === 0 ? this.#pace() : undefined
      if (turn) return turn
    }
    return undefined
  }

  /** Returns whether the block goes on beyond the range. */
  #take(block: Block, leaf: IndexBlock, entry: number, range: Range, out: BatchBuilder): boolean {
    if (block instanceof CellBatch) {
      if (!leaf.brackets(entry, block)) throw this.#corrupt(leaf, entry, 'does not match its index')
      const start = findStart(block, range)
      const end = findEnd(block, range, start)
      out.addBatch(block, start, end)
      return end < block.count
    }
    const finding = findRow(block, range, out)
    if (finding === 'malformed') throw this.#corrupt(leaf, entry, 'is malformed')
    return finding === 'passed'
  }

  #corrupt(leaf: IndexBlock, entry: number, problem: string): Error {
    return corrupt(this.#access.path, `the block at offset ${leaf.offset(entry)} ${problem}`)
  }

  #load(leaf: IndexBlock, entry: number): Promise<Block> {
    const form = formOf(this.#layout, leaf, entry)
    if (form === 'decoded') return this.#access.loadData(this.#layout, leaf, entry)
    const region = leaf.region(entry)
    return form === 'small'
      ? this.#access.loadSmall(this.#layout, region)
      : this.#access.loadMarked(this.#layout, region)
  }

  #blockNow(leaf: IndexBlock, entry: number): Block | undefined {
    const offset = leaf.offset(entry)
    if (this.#held?.offset === offset) return this.#held.block
    return this.#wave?.has(offset) ? undefined : this.#access.blockNow(this.#layout, leaf, entry)
  }

  async #waitFor(leaf: IndexBlock, entry: number): Promise<void> {
    const offset = leaf.offset(entry)
    if (!this.#wave?.has(offset)) this.#wave = this.#startWave(leaf, entry)
    const loading = this.#wave.get(offset)!
    this.#wave.delete(offset)
    this.#held = { offset, block: await loading }
  }

  #rangesAhead(): readonly Range[] {
    return this.#ranges.slice(this.#current + 1, this.#current + WAVE_RANGES_MAX)
  }

  /** Asks for the index blocks of the next ranges together with the one that is being waited for. */
  #withIndexesAhead(settling: Promise<void>): Promise<void> {
    // Blocks that no cache keeps would only be read twice.
    if (!this.#access.cachesIndex) return settling
    const scout = new IndexCursor(this.#access, this.#layout, this.#root)
    const asked = new Set<number>()
    for (const range of this.#rangesAhead()) {
      if (asked.size === WAVE_INDEX_BLOCKS_MAX) break
      if (finds(scout, range) !== 'index block' || asked.has(scout.leaf.offset(scout.entry))) continue
      asked.add(scout.leaf.offset(scout.entry))
      this.#access.loadIndex(this.#layout, scout.leaf.region(scout.entry)).catch(ignore)
    }
    return settling
  }

  /** A failure ahead surfaces only when that block is wanted. */
  #startWave(leaf: IndexBlock, first: number): Map<number, Promise<Block>> {
    const access = this.#access
    const wave = new Map<number, Promise<Block>>()
    let bytes = 0
    const askFor = (within: IndexBlock, start: number, range: Range): boolean => {
      const last = Math.min(within.count - 1, Math.max(start, findEnd(within.keys, range)))
      for (let entry = start; entry <= last; entry++) {
        if (wave.size === WAVE_BLOCKS_MAX || bytes > WAVE_BYTES_MAX) return false
        const offset = within.offset(entry)
        if (wave.size > 0 && (wave.has(offset) || access.hasRaw(offset) || access.hasData(offset))) continue
        const loading = this.#load(within, entry)
        loading.catch(ignore)
        wave.set(offset, loading)
        bytes += within.largerSize(entry)
      }
      return true
    }
    askFor(leaf, first, this.#ranges[this.#current]!)
    const scout = new IndexCursor(access, this.#layout, this.#root)
    for (const range of this.#rangesAhead()) {
      // The leaf at hand may be in no cache.
      const entry = Math.max(first, leaf.find(range))
      if (entry < leaf.count) {
        if (!askFor(leaf, entry, range)) break
      } else if (finds(scout, range) === 'data block' && !askFor(scout.leaf, scout.entry, range)) break
    }
    return wave
  }
}

/** Moves the cursor as far towards the range as it gets without waiting, and says what kind of block it then points to. */
function finds(scout: IndexCursor, range: Range): 'index block' | 'data block' | undefined {
  try {
    scout.seek(range)
    if (!scout.settleNow()) return 'index block'
    return scout.ended ? undefined : 'data block'
  } catch {
    // Damage is reported when that range has its turn.
    return undefined
  }
}
