// Small data blocks as look-ups keep them. A look-up wants one row of many, so a block is never decoded. A Snappy block
// even stays compressed: a row takes half of the work on average, and the cache holds twice as many blocks.
import { viewOf } from '../../data/bytes.js'
import type { Cacheable } from '../block-cache.js'
import type { Region } from './format.js'
import { SNAPPY_SLACK_BYTES } from './snappy.js'

/** A row is found by walking from the start of its block. Beyond this size, decoding the block once is better. */
export const SMALL_BLOCK_BYTES_MAX: number = 17 * 1024
/** Hadoop's framing of one piece: the raw length and the stored one. */
export const SNAPPY_FRAME_BYTES = 8
/** Blocks of one table differ a little in size, and rounding up lets one take over another's memory. */
const CAPACITY_STEP_BYTES = 128

export class SmallBlock {
  readonly bytes: Buffer
  readonly view: DataView
  /** The block is this much of the start of `bytes`. */
  length = 0
  rawBytes = 0
  isSnappy = false
  /** Its memory goes to another block once the cache drops it, so it must not be held across an `await`. */
  readonly #reusable: boolean

  static memoryFor(bytes: number): number {
    return Math.ceil((bytes + SNAPPY_SLACK_BYTES) / CAPACITY_STEP_BYTES) * CAPACITY_STEP_BYTES
  }

  /** A reusable block to read into, made of `dropped` if that suits. */
  static blank(memoryBytes: number, dropped: Cacheable | undefined): SmallBlock {
    const spareBytes = dropped instanceof SmallBlock && dropped.#reusable ? dropped.memoryBytes - memoryBytes : -1
    if (spareBytes >= 0 && spareBytes <= memoryBytes / 4) return dropped as SmallBlock
    return new SmallBlock(memoryBytes, true)
  }

  /** A block that lasts. */
  static holding(bytes: Buffer): SmallBlock {
    const block = new SmallBlock(SmallBlock.memoryFor(bytes.length), false)
    block.bytes.set(bytes)
    return block
  }

  private constructor(memoryBytes: number, reusable: boolean) {
    this.bytes = Buffer.allocUnsafeSlow(memoryBytes)
    this.view = viewOf(this.bytes)
    this.#reusable = reusable
  }

  get memoryBytes(): number {
    return this.bytes.length
  }

  /** Says what `bytes` holds. False if that is not a form that `findRow` can read. */
  describe({ storedBytes, rawBytes }: Region, codec: 'snappy' | 'none'): boolean {
    this.length = storedBytes
    this.rawBytes = rawBytes
    this.isSnappy = codec === 'snappy'
    if (!this.isSnappy) return storedBytes === rawBytes
    const pieceBytes = storedBytes - SNAPPY_FRAME_BYTES
    return pieceBytes > 0 && this.view.getInt32(0) === rawBytes && this.view.getInt32(4) === pieceBytes
  }
}
