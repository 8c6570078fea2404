// Small Snappy blocks stay compressed: a row takes half of the work on average, and the cache holds twice as many.
import { viewOf } from '../../data/bytes.js'
import type { BlockCache, Cacheable } from '../block-cache.js'
import { SNAPPY_FRAME_BYTES } from './format.js'
import type { RawBlock } from './raw-block.js'
import { SNAPPY_SLACK_BYTES } from './snappy.js'

/** A row is found by walking from the start of its block. A larger one is worth its marks. */
export const SMALL_BLOCK_BYTES_MAX: number = 17 * 1024
const SLAB_BYTES: number = 120 * 1024
/** Each block is taken to need at least this much, which bounds the objects of a slab. */
const SLOT_BYTES_MIN = 512
const BLOCK_OVERHEAD_BYTES = 128
/** No file has this name. */
const SLABS = ''

interface SmallBlock extends RawBlock {
  readonly file: string
  readonly offset: number
}

interface Slab extends Cacheable {
  readonly bytes: Buffer
  readonly view: DataView
  readonly blocks: SmallBlock[]
  used: number
}

/**
 * Packs small blocks into slabs, since a buffer for each costs as much as reading it. The data cache holds the slabs,
 * and drops each with all its blocks, oldest first: a use does not count, or one busy block would keep fifty idle ones.
 */
export class SmallBlocks {
  readonly #cache: BlockCache
  readonly #files = new Map<string, Map<number, SmallBlock>>()
  #slab: Slab | undefined
  #slabs = 0

  constructor(cache: BlockCache) {
    this.#cache = cache
  }

  get(file: string, offset: number): SmallBlock | undefined {
    this.#cache.trim()
    return this.#files.get(file)?.get(offset)
  }

  /** Where the next block is to be written, before `commit` and with no `await` between. */
  reserve(length: number): Buffer {
    if (!this.#slab || this.#slab.used + length + SNAPPY_SLACK_BYTES > SLAB_BYTES) this.#slab = this.#newSlab()
    const { bytes, used } = this.#slab
    return bytes.subarray(used, used + length)
  }

  /** Undefined if what was written is not in a form that `findRow` can read. */
  commit(
    file: string,
    offset: number,
    length: number,
    rawBytes: number,
    isSnappy: boolean,
    keep: boolean,
  ): SmallBlock | undefined {
    const slab = this.#slab!
    const { bytes, view, used: start } = slab
    const pieceBytes = length - SNAPPY_FRAME_BYTES
    const fits = isSnappy
      ? pieceBytes > 0 && view.getInt32(start) === rawBytes && view.getInt32(start + 4) === pieceBytes
      : length === rawBytes
    if (!fits) return undefined
    const block = { file, offset, bytes, view, start, end: start + length, rawBytes, isSnappy, marks: undefined }
    slab.used += Math.max(length, SLOT_BYTES_MIN)
    if (keep) this.#keep(slab, block)
    return block
  }

  #keep(slab: Slab, block: SmallBlock): void {
    if (slab.blocks.length === 0 && !this.#cache.add(SLABS, this.#slabs++, slab)) return
    slab.blocks.push(block)
    this.#cache.charge(BLOCK_OVERHEAD_BYTES)
    const blocks = this.#files.get(block.file)
    if (blocks) blocks.set(block.offset, block)
    else this.#files.set(block.file, new Map([[block.offset, block]]))
  }

  #newSlab(): Slab {
    const bytes = Buffer.allocUnsafeSlow(SLAB_BYTES)
    const blocks: SmallBlock[] = []
    return { bytes, view: viewOf(bytes), blocks, used: 0, memoryBytes: SLAB_BYTES, onDrop: () => this.#forget(blocks) }
  }

  #forget(dropped: SmallBlock[]): void {
    this.#cache.charge(-dropped.length * BLOCK_OVERHEAD_BYTES)
    for (const block of dropped.splice(0)) {
      const blocks = this.#files.get(block.file)
      if (blocks?.get(block.offset) === block) blocks.delete(block.offset)
      if (blocks?.size === 0) this.#files.delete(block.file)
    }
  }
}
