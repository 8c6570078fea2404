import { mapConcurrently } from '../../base/async.js'
import { findEnd } from '../../data/batch-search.js'
import type { Range } from '../../data/range.js'
import type { FileAccess } from './file-access.js'
import type { Region } from './format.js'
import type { IndexBlock } from './index-block.js'

const BLOCKS_AT_ONCE = 8

/** Loads the index blocks and bloom filters that reads of the range need, for as long as `isWanted` holds. */
export async function warmIndexes(access: FileAccess, range: Range, isWanted: () => boolean): Promise<void> {
  if (!isWanted()) return
  const layout = access.cachedLayout() ?? (await access.loadLayout())
  const below = (parent: IndexBlock): Region[] => {
    const first = parent.find(range)
    const end = Math.min(parent.count, findEnd(parent.keys, range) + 1)
    return Array.from({ length: Math.max(0, end - first) }, (_, at) => parent.region(first + at))
  }
  const descend = async (parent: IndexBlock): Promise<void> => {
    if (parent.level === 0) return
    const children = await mapConcurrently(below(parent), BLOCKS_AT_ONCE, async (region) =>
      isWanted() ? (access.cachedIndex(region.offset) ?? access.loadIndex(layout, region, true)) : undefined,
    )
    // The levels of a damaged index need not go down.
    for (const child of children) if (child?.level === parent.level - 1) await descend(child)
  }
  for (const { root } of layout.groups) await descend(root)
  await mapConcurrently(layout.bloom?.filters.flatMap(below) ?? [], BLOCKS_AT_ONCE, async (region) => {
    if (isWanted() && !access.cachedFilter(region.offset)) await access.loadFilter(layout, region, true)
  })
}
