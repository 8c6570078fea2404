// Where a reverse scan may cut its windows: see iterators/backwards.ts. No data block is read for it.
import { findStart } from '../data/batch-search.js'
import { type CellBatch, Slot } from '../data/cell-batch.js'
import { Range } from '../data/range.js'
import { highest, type Landmarks, type Reach } from '../iterators/backwards.js'
import type { FileAccess } from './rfile/file-access.js'
import { isWanted } from './rfile/file-iterator.js'
import { corrupt } from './rfile/format.js'
import type { IndexBlock } from './rfile/index-block.js'
import type { Layout } from './rfile/layout.js'

/** Of sorted batches in memory. */
export function runLandmarks(runs: readonly CellBatch[]): Landmarks {
  return (end, { cells, bytes }) => {
    const beyond = new Range(end, undefined)
    return highest(
      runs.map((run) => {
        const last = (end ? findStart(run, beyond) : run.count) - 1
        let bytesLeft = bytes / runs.length
        for (let cell = last; cell >= 0; cell--) {
          bytesLeft -= run.cellBytes(cell)
          if (bytesLeft < 0 || last - cell >= cells) return run.field(cell, Slot.Row)
        }
        return undefined
      }),
    )
  }
}

/** From the index, so they lie at the ends of blocks. */
export function fileLandmarks(access: FileAccess): Landmarks {
  return async (end, { cells, bytes }, families) => {
    const layout = access.cachedLayout() ?? (await access.loadLayout())
    const groups = layout.groups.filter((group) => isWanted(group, layout.groups, families))
    const rows: Array<Buffer | undefined> = []
    for (const { root } of groups) {
      const left = { cells, bytes: bytes / groups.length }
      rows.push(await walkBack(access, layout, root, end && new Range(end, undefined), left))
    }
    return highest(rows)
  }
}

/** Takes the blocks before `beyond` from what is `left`, last first, and gives the last row of the first one that is over. */
async function walkBack(
  access: FileAccess,
  layout: Layout,
  block: IndexBlock,
  beyond: Range | undefined,
  left: { -readonly [Measure in keyof Reach]: number },
): Promise<Buffer | undefined> {
  const edge = beyond ? block.find(beyond) : block.count
  for (let entry = Math.min(edge, block.count - 1); entry >= 0; entry--) {
    const region = block.region(entry)
    if (block.level === 0) {
      if (left.cells <= 0 || left.bytes <= 0) return block.keys.field(entry, Slot.Row)
      // Nobody knows how much of the block at the edge lies before it.
      const share = entry === edge ? 0.5 : 1
      left.cells -= Math.max(1, block.cells(entry)) * share
      left.bytes -= region.rawBytes * share
      continue
    }
    const child = access.cachedIndex(region.offset) ?? (await access.loadIndex(layout, region))
    if (child.level !== block.level - 1 || child.count === 0)
      throw corrupt(access.path, `the index block at offset ${region.offset} does not match its parent`)
    const row = await walkBack(access, layout, child, entry === edge ? beyond : undefined, left)
    if (row) return row
  }
  return undefined
}
