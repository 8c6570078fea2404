import { mapConcurrently } from '../../base/async.js'
import { gallop } from '../../data/batch-search.js'
import type { CellBatch } from '../../data/cell-batch.js'
import { Range } from '../../data/range.js'
import { ALL_FAMILIES, type CellIterator, type FamilySelection } from '../../iterators/iterator.js'
import { type LookUp, rangesWithin } from '../../iterators/look-up.js'
import { mergeIterators } from '../../iterators/merge.js'
import { hashesOfRanges, mayContain } from './bloom.js'
import type { FileAccess } from './file-access.js'
import { isWanted } from './file-iterator.js'
import { isPastEnd } from './group-iterator.js'
import { GroupLookUp } from './group-look-up.js'
import type { Layout } from './layout.js'

const FILTERS_AT_ONCE = 64

/** The cells of one file that a look-up asks for. */
export class FileLookUp implements CellIterator {
  readonly #access: FileAccess
  readonly #lookUp: LookUp
  readonly #groups: Array<GroupLookUp | undefined> = []
  #layout: Layout | undefined
  #ranges: readonly Range[] = []
  #families: FamilySelection = ALL_FAMILIES
  /** Undefined until the first batch after a seek is asked for. */
  #merged: CellIterator | undefined

  constructor(access: FileAccess, lookUp: LookUp) {
    this.#access = access
    this.#lookUp = lookUp
  }

  seek(range: Range, families: FamilySelection): void {
    this.#ranges = rangesWithin(this.#lookUp.ranges, range)
    this.#families = families
    this.#merged = undefined
  }

  nextBatch(): Promise<CellBatch | undefined> {
    if (this.#merged) return this.#merged.nextBatch()
    const layout = this.#layout
    return layout && !layout.bloom ? this.#begin(layout, undefined) : this.#prepareAndBegin()
  }

  async #prepareAndBegin(): Promise<CellBatch | undefined> {
    if (this.#ranges.length === 0) return undefined
    this.#layout ??= this.#access.cachedLayout() ?? (await this.#access.loadLayout())
    const layout = this.#layout
    const passing: Range[][] = []
    for (const [position, group] of layout.bloom ? layout.groups.entries() : []) {
      passing.push(isWanted(group, layout.groups, this.#families) ? await this.#passingBloom(layout, position) : [])
    }
    return await this.#begin(layout, layout.bloom && passing)
  }

  #begin(layout: Layout, rangesByGroup: readonly Range[][] | undefined): Promise<CellBatch | undefined> {
    const { groups } = layout
    const chosen: GroupLookUp[] = []
    for (let position = 0; position < groups.length; position++) {
      const group = groups[position]!
      if (!group.firstKey || !isWanted(group, groups, this.#families)) continue
      const ranges = rangesByGroup?.[position] ?? this.#ranges
      let first = 0
      while (first < ranges.length && isPastEnd(group.firstKey, 0, ranges[first]!)) first++
      if (first === ranges.length) continue
      this.#groups[position] ??= new GroupLookUp(this.#access, layout, group, this.#lookUp.pace)
      const lookUp = this.#groups[position]!
      lookUp.ranges = first === 0 ? ranges : ranges.slice(first)
      chosen.push(lookUp)
    }
    if (chosen.length === 0) return Promise.resolve(undefined)
    this.#merged = mergeIterators(chosen)
    this.#merged.seek(Range.all(), this.#families)
    return this.#merged.nextBatch()
  }

  async #passingBloom(layout: Layout, group: number): Promise<Range[]> {
    const { depth, probes, filters: byGroup } = layout.bloom!
    const filters = byGroup[group]!
    const ranges = this.#ranges
    const hashes = hashesOfRanges(ranges, depth)
    const passes = new Uint8Array(ranges.length)
    const test = (filter: Buffer | undefined, start: number, end: number): void => {
      for (let at = start; at < end; at++) {
        const hash = hashes[at]
        if (hash === undefined || mayContain(filter!, probes, hash)) passes[at] = 1
      }
    }
    const uncached: Array<{ entry: number; start: number; end: number }> = []
    // The ranges are sorted, so those of one filter follow each other.
    for (let start = 0; start < ranges.length; ) {
      const entry = filters.find(ranges[start]!)
      if (entry === filters.count) break
      const end = gallop(start + 1, ranges.length, (later) => filters.find(ranges[later]!) > entry)
      const isNeeded = hashes.slice(start, end).some((hash) => hash !== undefined)
      const filter = isNeeded ? this.#access.cachedFilter(filters.offset(entry)) : undefined
      if (filter || !isNeeded) test(filter, start, end)
      else uncached.push({ entry, start, end })
      start = end
    }
    if (uncached.length > 0) {
      await mapConcurrently(uncached, FILTERS_AT_ONCE, async ({ entry, start, end }) =>
        test(await this.#access.loadFilter(layout, filters.region(entry)), start, end),
      )
    }
    return ranges.filter((_, at) => passes[at])
  }
}
