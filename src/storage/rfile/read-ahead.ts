import { ignore } from '../../base/async.js'
import { findEnd } from '../../data/batch-search.js'
import type { CellBatch } from '../../data/cell-batch.js'
import type { Range } from '../../data/range.js'
import type { FileAccess } from './file-access.js'
import type { IndexBlock } from './index-block.js'
import type { Layout } from './layout.js'

const WINDOW_BLOCKS_MAX = 64
const WINDOW_BYTES_MAX: number = 4 * 1024 * 1024
const DECODING_BLOCKS_MAX = 4

interface Planned {
  readonly entry: number
  readonly stored: Promise<Buffer>
  decoded?: Promise<CellBatch>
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

  constructor(access: FileAccess, layout: Layout) {
    this.#access = access
    this.#layout = layout
  }

  holds(leaf: IndexBlock, entry: number): boolean {
    return leaf === this.#leaf && this.#planned.some((block) => block.entry === entry)
  }

  /** `streak` is how many blocks in a row the scan has read just before this one. */
  async read(leaf: IndexBlock, entry: number, range: Range, streak: number): Promise<CellBatch> {
    this.#planned = this.holds(leaf, entry) ? this.#planned.filter((block) => block.entry >= entry) : []
    this.#leaf = leaf
    if (streak >= 2) this.#plan(leaf, entry, range, Math.min(2 ** (streak - 1), WINDOW_BLOCKS_MAX))
    for (const block of this.#planned.slice(0, DECODING_BLOCKS_MAX)) {
      if (block.decoded) continue
      block.decoded = this.#access.loadData(this.#layout, leaf, block.entry, block.stored)
      block.decoded.catch(ignore)
    }
    try {
      return await (this.#planned.shift()?.decoded ?? this.#access.loadData(this.#layout, leaf, entry))
    } catch (error) {
      this.#planned = []
      throw error
    }
  }

  /** Waits until half of the window is used up, so that each read is a large one. */
  #plan(leaf: IndexBlock, entry: number, range: Range, windowBlocks: number): void {
    // The first entry whose key is past the range may still point to cells within it.
    const limit = Math.min(entry + windowBlocks, findEnd(leaf.keys, range, entry) + 1, leaf.count)
    let end = entry
    for (let bytes = 0; end < limit; end++) {
      const { storedBytes, rawBytes } = leaf.region(end)
      bytes += Math.max(storedBytes, rawBytes)
      if (bytes > WINDOW_BYTES_MAX) break
    }
    const start = (this.#planned.at(-1)?.entry ?? entry - 1) + 1
    if (start - entry > (end - entry) / 2) return

    const wanted = (each: number): boolean => each === entry || !this.#access.hasData(leaf.offset(each))
    for (let first = start; first < end; first++) {
      if (!wanted(first)) continue
      let last = first
      while (last + 1 < end && leaf.offset(last + 1) === endOffset(leaf, last) && wanted(last + 1)) last++
      this.#fetch(leaf, first, last)
      first = last
    }
  }

  #fetch(leaf: IndexBlock, first: number, last: number): void {
    const base = leaf.offset(first)
    const run = this.#access.fetch(this.#layout, base, endOffset(leaf, last) - base)
    for (let entry = first; entry <= last; entry++) {
      const stored = run.then((bytes) => bytes.subarray(leaf.offset(entry) - base, endOffset(leaf, entry) - base))
      stored.catch(ignore)
      this.#planned.push({ entry, stored })
    }
  }
}

function endOffset(leaf: IndexBlock, entry: number): number {
  const { offset, storedBytes } = leaf.region(entry)
  return offset + storedBytes
}
