import { findStart } from '../../data/batch-search.js'
import type { CellBatch } from '../../data/cell-batch.js'
import { Range } from '../../data/range.js'
import { ALL_FAMILIES, type CellIterator, type FamilySelection } from '../../iterators/iterator.js'
import { mergeIterators } from '../../iterators/merge.js'
import { hashOfRange, mayContain } from './bloom.js'
import type { FileAccess } from './file-access.js'
import { GroupIterator, isPastEnd } from './group-iterator.js'
import type { Group, Layout } from './layout.js'

/** The cells of one file: a merge of the locality groups that can hold what a seek asks for. */
export class FileIterator implements CellIterator {
  readonly #access: FileAccess
  readonly #groups: Array<GroupIterator | undefined> = []
  #layout: Layout | undefined
  #range: Range = Range.all()
  #families: FamilySelection = ALL_FAMILIES
  /** Undefined until the first batch after a seek is asked for. */
  #merged: CellIterator | undefined

  constructor(access: FileAccess) {
    this.#access = access
  }

  seek(range: Range, families: FamilySelection): void {
    this.#range = range
    this.#families = families
    this.#merged = undefined
  }

  nextBatch(): Promise<CellBatch | undefined> {
    return this.#merged ? this.#merged.nextBatch() : this.#firstBatch()
  }

  async #firstBatch(): Promise<CellBatch | undefined> {
    const access = this.#access
    const range = this.#range
    this.#layout ??= access.cachedLayout() ?? (await access.loadLayout())
    const layout = this.#layout
    const { groups, bloom } = layout
    const hash = bloom && hashOfRange(range, bloom.depth)
    const chosen: GroupIterator[] = []
    for (let position = 0; position < groups.length; position++) {
      const group = groups[position]!
      if (!group.firstKey || isPastEnd(group.firstKey, 0, range) || !isWanted(group, groups, this.#families)) continue
      if (bloom && hash !== undefined) {
        const filters = bloom.filters[position]!
        const entry = findStart(filters.keys, range)
        if (entry === filters.count) continue
        const filter =
          access.cachedFilter(filters.offset(entry)) ?? (await access.loadFilter(layout, filters.region(entry)))
        if (!mayContain(filter, bloom.probes, hash)) continue
      }
      this.#groups[position] ??= new GroupIterator(access, layout, group)
      chosen.push(this.#groups[position]!)
    }
    if (chosen.length === 0) return undefined
    this.#merged = mergeIterators(chosen)
    this.#merged.seek(range, this.#families)
    return await this.#merged.nextBatch()
  }
}

export function isWanted(group: Group, groups: readonly Group[], { families, include }: FamilySelection): boolean {
  if (families.length === 0) return !include
  if (group.families) {
    return group.families.some(
      ({ family, cells }) => cells > 0 && families.some((listed) => sameBytes(listed, family)) === include,
    )
  }
  // The default group's families went unrecorded, so it may hold any that no other group has.
  const isClaimed = (listed: Buffer): boolean =>
    groups.some((other) => other.families?.some(({ family }) => sameBytes(listed, family)))
  return !include || !families.every(isClaimed)
}

/** Most families differ in length or in their last byte, which spares the native call. */
function sameBytes(a: Buffer, b: Buffer): boolean {
  return a.length === b.length && a[a.length - 1] === b[a.length - 1] && a.equals(b)
}
