// Finds one row in a data block without decoding the others. Everything here is synchronous, so one walker serves all.
import { BatchBuilder } from '../../data/batch-builder.js'
import { compareCellToKey } from '../../data/batch-search.js'
import type { Range } from '../../data/range.js'
import { BlockWalker } from './block-walker.js'
import { BLOCK_BYTES_MAX } from './format.js'
import type { Marks, RawBlock } from './raw-block.js'

const CELLS_PER_MARK = 32
const walker: BlockWalker = new BlockWalker()

/** `passed`: the block has a cell beyond the range, so no later block need be read. */
export type Finding = 'passed' | 'exhausted' | 'malformed'

/** Adds the block's cells within `range`, for which `isLookUp` must hold. The block must have passed a checksum. */
export function findRow(block: RawBlock, range: Range, out: BatchBuilder): Finding {
  try {
    for (let found = walker.seek(block, range.start); found; found = walker.next()) {
      if (compareCellToKey(walker.key, 0, range.end!) >= 0) return 'passed'
      if (compareCellToKey(walker.key, 0, range.start!) < 0) return 'malformed'
      walker.addTo(out)
      if (out.sizeBytes > BLOCK_BYTES_MAX) return 'malformed'
    }
    return 'exhausted'
  } catch (error) {
    if (error instanceof RangeError) return 'malformed'
    throw error
  }
}

/** For a block that is not compressed. Undefined if it is malformed. */
export function markBlock(block: RawBlock): Marks | undefined {
  const keys = new BatchBuilder()
  const ends: number[] = []
  try {
    for (let cell = 1, found = walker.seek(block, undefined); found; cell++, found = walker.next()) {
      if (cell % CELLS_PER_MARK !== 0) continue
      keys.addCell(walker.key, 0)
      ends.push(walker.cellEnd)
      if (keys.sizeBytes > BLOCK_BYTES_MAX) return undefined
    }
  } catch (error) {
    if (error instanceof RangeError) return undefined
    throw error
  }
  const exact = new BatchBuilder(keys.sizeBytes, keys.count, Buffer.allocUnsafeSlow)
  exact.addBatch(keys.build())
  return { keys: exact.build(), ends: Int32Array.from(ends) }
}
