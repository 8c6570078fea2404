import { ignore } from '../../base/async.js'
import { hasCode } from '../../base/errors.js'
import { findEnd } from '../../data/batch-search.js'
import type { CellBatch } from '../../data/cell-batch.js'
import type { Range } from '../../data/range.js'
import type { UnpackedBlock } from './block-decoder.js'
import { type Entries, regionsOf, unpackRun } from './block-run.js'
import { type FileAccess, formOf } from './file-access.js'
import type { IndexBlock } from './index-block.js'
import type { Layout } from './layout.js'

const QUICK_WINDOW_BLOCKS_MAX = 64
const WINDOW_BLOCKS_MAX = 1024
const WINDOW_BYTES_MAX: number = 4 * 1024 * 1024
/** Uncompressed. A larger block is a run by itself. */
const RUN_BYTES_MAX: number = 128 * 1024
const UNPACKING_MAX = 4
/** A scan that has read this share of the data cache's size in a row, uncompressed, stops adding to the cache. */
const CACHED_SHARE_MAX: number = 1 / 32

/** The cells of one data block, or of several in a row. */
export interface Blocks extends Entries {
  readonly leaf: IndexBlock
  readonly cells: CellBatch
}

/** What a scan has read in a row. */
export interface Streak {
  readonly blocks: number
  readonly rawBytes: number
}

interface Planned extends Entries {
  readonly stored: Promise<Buffer>
  /** A run is never cached as decoded cells. Anything else is one block. */
  readonly isRun: boolean
  /** A run is decoded only when its turn comes, so that its cells die young. */
  unpacked?: Promise<CellBatch | UnpackedBlock[]>
}

/**
 * Reads the data blocks that the cache lacks. The longer a scan has run on from block to block, the further ahead it
 * fetches, up to the end of the range or of the index block. A failure ahead surfaces only if that block is wanted.
 */
export class ReadAhead {
  readonly #access: FileAccess
  readonly #layout: Layout
  #leaf: IndexBlock | undefined
  /** In the order of the entries of `#leaf`. */
  #planned: Planned[] = []
  /** After a damaged run, blocks are read singly: the sound ones are then delivered, and the error names the right one. */
  #metDamage = false

  constructor(access: FileAccess, layout: Layout) {
    this.#access = access
    this.#layout = layout
  }

  holds(leaf: IndexBlock, entry: number): boolean {
    return this.#positionOf(leaf, entry) >= 0
  }

  /** The block at `entry`, perhaps with its neighbours. `streak` ends just before it. */
  async read(leaf: IndexBlock, entry: number, range: Range, streak: Streak): Promise<Blocks> {
    const position = this.#positionOf(leaf, entry)
    this.#planned.splice(0, position < 0 ? this.#planned.length : position)
    this.#leaf = leaf
    if (streak.blocks >= 2) this.#plan(leaf, entry, range, streak)
    for (const planned of this.#planned.slice(0, UNPACKING_MAX)) {
      if (planned.unpacked) continue
      planned.unpacked = this.#unpack(leaf, planned)
      planned.unpacked.catch(ignore)
    }
    const next = this.#planned.shift()
    if (!next)
      return { leaf, first: entry, end: entry + 1, cells: await this.#access.loadData(this.#layout, leaf, entry) }
    try {
      const unpacked = await next.unpacked!
      const cells = Array.isArray(unpacked)
        ? this.#access.context.decoder.decodeAll(
            unpacked,
            this.#access.path,
            leaf.offset(next.first),
            this.#access.keysOnly,
          )
        : unpacked
      return { leaf, first: next.first, end: next.end, cells }
    } catch (error) {
      this.#planned = []
      if (!next.isRun || !hasCode(error, 'CORRUPT')) throw error
      this.#metDamage = true
      return this.read(leaf, entry, range, streak)
    }
  }

  #positionOf(leaf: IndexBlock, entry: number): number {
    return leaf === this.#leaf ? this.#planned.findIndex(({ first, end }) => first <= entry && entry < end) : -1
  }

  #unpack(leaf: IndexBlock, planned: Planned): Promise<CellBatch | UnpackedBlock[]> {
    return planned.isRun
      ? planned.stored.then((stored) => unpackRun(this.#access, this.#layout, leaf, planned, stored))
      : this.#access.loadData(this.#layout, leaf, planned.first, planned.stored)
  }

  /** Waits until half of the window is used up, so that each read is a large one. */
  #plan(leaf: IndexBlock, entry: number, range: Range, streak: Streak): void {
    const start = this.#planned.at(-1)?.end ?? entry
    const blockBytes = Math.max(1, streak.rawBytes / streak.blocks)
    const windowBlocks = windowAfter(streak.blocks)
    // The exact test comes below. This one spares most calls a walk through the window.
    if (start - entry > Math.min(windowBlocks, WINDOW_BYTES_MAX / blockBytes) / 2 || start === leaf.count) return
    // The first entry whose key is past the range may still point to cells within it.
    const limit = Math.min(entry + windowBlocks, findEnd(leaf.keys, range, entry) + 1, leaf.count)
    const end = endWithin(leaf, entry, limit, WINDOW_BYTES_MAX)
    if (start - entry > (end - entry) / 2) return

    const isPastCache = streak.rawBytes >= this.#access.dataCacheBytes * CACHED_SHARE_MAX
    const areSmall = this.#layout.codec === 'snappy' && formOf(this.#layout, leaf, entry) === 'small'
    const inRuns = !this.#metDamage && (isPastCache || areSmall)
    // Cached blocks here and there would only cut runs and reads short.
    const wanted = (each: number): boolean => inRuns || each === entry || !this.#access.hasData(leaf.offset(each))
    for (let first = start; first < end; first++) {
      if (!wanted(first)) continue
      let last = first
      while (last + 1 < end && leaf.offset(last + 1) === endOffset(leaf, last) && wanted(last + 1)) last++
      this.#fetch(leaf, { first, end: last + 1 }, inRuns, inRuns && !isPastCache)
      first = last
    }
  }

  #fetch(leaf: IndexBlock, entries: Entries, isRun: boolean, cachesStored: boolean): void {
    const base = leaf.offset(entries.first)
    const fetched = cachesStored
      ? this.#access.fetchThroughCache(this.#layout, regionsOf(leaf, entries))
      : this.#access.fetch(this.#layout, base, endOffset(leaf, entries.end - 1) - base, true)
    for (let first = entries.first; first < entries.end; ) {
      const end = Math.max(first + 1, isRun ? endWithin(leaf, first, entries.end, RUN_BYTES_MAX) : 0)
      const [from, to] = [leaf.offset(first) - base, endOffset(leaf, end - 1) - base]
      const stored = fetched.then((bytes) => bytes.subarray(from, to))
      stored.catch(ignore)
      this.#planned.push({ first, end, stored, isRun })
      first = end
    }
  }
}

/** It doubles with each block at first, since every read may be a trip over a network, and later with each read. */
function windowAfter(blocks: number): number {
  return Math.min(2 ** (blocks - 1), Math.max(QUICK_WINDOW_BLOCKS_MAX, 2 * blocks), WINDOW_BLOCKS_MAX)
}

/** Where the blocks from `first` on stop fitting in `bytesMax`, or `limit`. */
function endWithin(leaf: IndexBlock, first: number, limit: number, bytesMax: number): number {
  let end = first
  for (let bytes = 0; end < limit; end++) {
    bytes += leaf.largerSize(end)
    if (bytes > bytesMax) break
  }
  return end
}

function endOffset(leaf: IndexBlock, entry: number): number {
  const { offset, storedBytes } = leaf.region(entry)
  return offset + storedBytes
}
