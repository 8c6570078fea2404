// Where a reverse scan may cut its windows: see iterators/backwards.ts. No data block is read for it.
import { findStart } from '../data/batch-search.js'
import { type CellBatch, Slot } from '../data/cell-batch.js'
import type { Key } from '../data/key.js'
import { Range } from '../data/range.js'
import { highest, type Landmarks, type Reach } from '../iterators/backwards.js'
import type { FamilySelection } from '../iterators/iterator.js'
import type { FileAccess } from './rfile/file-access.js'
import { isWanted } from './rfile/file-iterator.js'
import { corrupt, type Region } from './rfile/format.js'
import type { IndexBlock } from './rfile/index-block.js'
import type { Layout } from './rfile/layout.js'

/** Of sorted batches in memory. */
export function runLandmark(
  runs: readonly CellBatch[],
  end: Key | undefined,
  { cells, bytes }: Reach,
): Buffer | undefined {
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

/** From the index, so they lie at the ends of blocks. */
export function fileLandmarks(access: FileAccess): Landmarks {
  return async (end, reach, families) => {
    const layout = access.cachedLayout() ?? (await access.loadLayout())
    // The cache may be off, or drop one block to make room for the next.
    const loaded = new Map<number, IndexBlock>()
    const indexAt = (offset: number): IndexBlock | undefined => loaded.get(offset) ?? access.cachedIndex(offset)
    for (;;) {
      const found = landmarkInIndex({ path: access.path, layout, indexAt }, end, reach, families)
      if (!found || Buffer.isBuffer(found)) return found
      loaded.set(found.offset, await access.loadIndex(layout, found))
    }
  }
}

interface IndexAtHand {
  readonly path: string
  readonly layout: Layout
  indexAt(offset: number): IndexBlock | undefined
}

/** A region in place of a row is that of an index block which has to be read first. */
export function landmarkInIndex(
  file: IndexAtHand,
  end: Key | undefined,
  { cells, bytes }: Reach,
  families: FamilySelection,
): Buffer | Region | undefined {
  const groups = file.layout.groups.filter((group) => isWanted(group, file.layout.groups, families))
  const rows: Array<Buffer | undefined> = []
  for (const { root } of groups) {
    const found = walkBack(file, root, end && new Range(end, undefined), { cells, bytes: bytes / groups.length })
    if (found && !Buffer.isBuffer(found)) return found
    rows.push(found)
  }
  return highest(rows)
}

/** Takes the blocks before `beyond` from what is `left`, last first, and gives the last row of the first one that is over. */
function walkBack(
  file: IndexAtHand,
  block: IndexBlock,
  beyond: Range | undefined,
  left: { -readonly [Measure in keyof Reach]: number },
): Buffer | Region | undefined {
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
    const child = file.indexAt(region.offset)
    if (!child) return region
    if (child.level !== block.level - 1 || child.count === 0)
      throw corrupt(file.path, `the index block at offset ${region.offset} does not match its parent`)
    const found = walkBack(file, child, entry === edge ? beyond : undefined, left)
    if (found) return found
  }
  return undefined
}
