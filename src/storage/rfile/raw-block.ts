// Data blocks as look-ups keep them. A look-up wants one row of many, so they are not decoded.
import type { CellBatch } from '../../data/cell-batch.js'

/** Any larger block is decoded after all. */
export const RAW_BLOCK_BYTES_MAX: number = 256 * 1024

/** Where a walk through a large block may start: each cell is stored relative to the one before. */
export interface Marks {
  readonly keys: CellBatch
  /** Where the cell with that key ends. */
  readonly ends: Int32Array
}

/** It never changes. */
export interface RawBlock {
  readonly bytes: Buffer
  readonly view: DataView
  readonly start: number
  readonly end: number
  readonly rawBytes: number
  /** Otherwise it is not compressed. */
  readonly isSnappy: boolean
  readonly marks: Marks | undefined
}
