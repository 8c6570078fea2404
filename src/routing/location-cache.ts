import { bisect } from '../data/batch-search.js'
import { compareSpans, viewOf } from '../data/bytes.js'
import { type CellBatch, Slot } from '../data/cell-batch.js'
import { intersectSpans } from '../data/row-span.js'
import type { Extent } from '../metadata/extent.js'

/** Where a tablet was last seen. `server` is undefined while it has none. */
export class TabletLocation {
  readonly extent: Extent
  readonly server: string | undefined
  readonly #after: DataView | undefined
  readonly #through: DataView | undefined

  constructor(extent: Extent, server: string | undefined) {
    this.extent = extent
    this.server = server
    this.#after = extent.after && viewOf(extent.after)
    this.#through = extent.through && viewOf(extent.through)
  }

  endsBefore(view: DataView, start: number, end: number): boolean {
    const through = this.#through
    return through !== undefined && compareSpans(through, 0, through.byteLength, view, start, end) < 0
  }

  startsAfter(view: DataView, start: number, end: number): boolean {
    const after = this.#after
    return after !== undefined && compareSpans(after, 0, after.byteLength, view, start, end) >= 0
  }
}

/** The known tablets of one table: sorted, never overlapping, and possibly with gaps. */
export class LocationCache {
  readonly #locations: TabletLocation[] = []

  find(row: Buffer): TabletLocation | undefined {
    return this.#find(viewOf(row), 0, row.length)
  }

  /** Makes no object, as a writer calls it for every mutation. */
  findCell(batch: CellBatch, cell: number): TabletLocation | undefined {
    const at = cell * Slot.Count
    return this.#find(batch.view, batch.index[at + Slot.Row]!, batch.index[at + Slot.Family]!)
  }

  /** Replaces whatever it overlaps: those tablets have been split or merged. Returns how many there were. */
  add(location: TabletLocation): number {
    const locations = this.#locations
    const { after } = location.extent
    const first = bisect(
      0,
      locations.length,
      (at) => !after || (locations[at]!.extent.through?.compare(after) ?? 1) > 0,
    )
    let end = first
    while (end < locations.length && intersectSpans(locations[end]!.extent, location.extent)) end++
    return locations.splice(first, end - first, location).length
  }

  remove(location: TabletLocation): void {
    const at = this.#locations.indexOf(location)
    if (at >= 0) this.#locations.splice(at, 1)
  }

  #find(view: DataView, start: number, end: number): TabletLocation | undefined {
    const locations = this.#locations
    let low = 0
    let high = locations.length
    while (low < high) {
      const middle = (low + high) >>> 1
      if (locations[middle]!.endsBefore(view, start, end)) low = middle + 1
      else high = middle
    }
    const found = low < locations.length ? locations[low] : undefined
    return found?.startsAfter(view, start, end) ? undefined : found
  }
}
