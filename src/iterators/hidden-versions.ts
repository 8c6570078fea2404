// Seeks past the versions of a column that the layers above would only drop.
import { bisect } from '../data/batch-search.js'
import { type CellBatch, Flag } from '../data/cell-batch.js'
import { Range } from '../data/range.js'
import { versioningIterator, versionsKept } from './builtin/versioning.js'
import { ALL_FAMILIES, type CellIterator, type FamilySelection, type IteratorSetting } from './iterator.js'
import { sameColumn } from './layer.js'
import { isPluginName, iteratorDefinition } from './registry.js'

/** Reading fewer hidden versions than this costs less than a seek of every source. */
const HIDDEN_CELLS_MIN = 32

/** How many versions of a column the iterators can show. It is finite only if the lowest of them drops the others. */
export function versionsSeenBy(iterators: readonly IteratorSetting[]): number {
  let lowest = iterators[0]
  for (const setting of iterators) if (setting.priority < lowest!.priority) lowest = setting
  try {
    if (lowest && !isPluginName(lowest.className) && iteratorDefinition(lowest.className) === versioningIterator)
      return versionsKept(lowest.options)
  } catch {
    // The stack will say what is wrong with the setting.
  }
  return Number.POSITIVE_INFINITY
}

/**
 * It lies beneath the layer that applies deletes, so every seek starts at the top of a column. Whatever follows a delete
 * marker in its column is hidden by it. Whatever follows `versionsMax` cells is either behind a marker among those, or
 * surplus to the versioning iterator. The layers in between keep or drop a column as a whole, so neither is ever shown.
 */
export function skippingHidden(source: CellIterator, versionsMax: number): CellIterator {
  return new HiddenSkipper(source, versionsMax)
}

class HiddenSkipper implements CellIterator {
  readonly #source: CellIterator
  readonly #versionsMax: number
  /** Undefined once nothing is left. */
  #range: Range | undefined = Range.all()
  #families: FamilySelection = ALL_FAMILIES
  /** The last batch, how many cells its last column has had, and how many of those may show. */
  #last: CellBatch | undefined
  #versions = 0
  #shown = 0

  constructor(source: CellIterator, versionsMax: number) {
    this.#source = source
    this.#versionsMax = versionsMax
  }

  seek(range: Range, families: FamilySelection): void {
    this.#range = range
    this.#families = families
    this.#last = undefined
    this.#source.seek(range, families)
  }

  async nextBatch(): Promise<CellBatch | undefined> {
    const batch = this.#range && (await this.#source.nextBatch())
    if (!batch) return undefined
    const end = batch.count - 1
    const last = this.#last
    const top = batch.distinctColumns ? end : bisect(0, end, (cell) => sameColumn(batch, cell, batch, end))
    if (top > 0 || !last || !sameColumn(last, last.count - 1, batch, 0)) {
      this.#versions = 0
      this.#shown = this.#versionsMax
    }
    // The place in this batch at which the column would begin.
    const base = top - this.#versions
    for (let cell = top; cell <= end && cell - base < this.#shown; cell++)
      if (batch.has(cell, Flag.Deleted)) this.#shown = cell - base + 1
    this.#versions = batch.count - base
    this.#last = batch
    if (this.#versions - this.#shown < HIDDEN_CELLS_MIN) return batch
    this.#range = this.#range!.intersect(new Range(batch.key(end).following('visibility'), undefined))
    if (this.#range) this.seek(this.#range, this.#families)
    return batch.slice(0, Math.max(1, base + this.#shown))
  }
}
