// Look-ups: reads of ranges that each lie within one row. A stack runs once over the cells of all of them, which spares
// every layer a seek for each. That is the same as a scan of each range only while no iterator looks beyond a column.
import { BatchBuilder } from '../data/batch-builder.js'
import { isSuccessor } from '../data/bytes.js'
import { type CellBatch, Flag, Slot } from '../data/cell-batch.js'
import type { Range } from '../data/range.js'
import { versioningIterator } from './builtin/versioning.js'
import {
  ALL_FAMILIES,
  BATCH_BYTES_MAX,
  BATCH_CELLS_MAX,
  type CellIterator,
  type CellSource,
  type FamilySelection,
  type IteratorEnvironment,
  type IteratorSetting,
} from './iterator.js'
import { sameColumn } from './layer.js'
import { isPluginName, iteratorDefinition } from './registry.js'

export interface LookUp {
  /** Sorted, not overlapping, and each accepted by `isLookUp`. Each seek reads them anew. */
  readonly ranges: readonly Range[]
  readonly pace: IteratorEnvironment['pace']
}

/** A step of a look-up takes this many ranges, and then asks `pace`. */
export const STEP_RANGES = 64
const CELL_BYTES_GUESS = 128

/** Whether the range is made of whole columns of one row. */
export function isLookUp(range: Range): boolean {
  const { start, end } = range
  if (!start?.opensColumn || !end?.opensColumn || !range.startInclusive || range.endInclusive) return false
  return (end.opensRow && isSuccessor(end.row, start.row)) || start.row.equals(end.row)
}

/** Whether what the iterator gives for a column depends on that column alone, and not on what was sought. */
export function isColumnWise({ className }: IteratorSetting): boolean {
  if (isPluginName(className)) return false
  try {
    const definition = iteratorDefinition(className)
    return definition.kind !== undefined || definition === versioningIterator
  } catch {
    // The stack will say what is wrong with the name.
    return false
  }
}

const KEY_ITERATORS: readonly string[] = [
  'vers',
  'ageoff',
  'colageoff',
  'tsfilter',
  'columnSlice',
  'reqvis',
  'visibilityFilter',
]

/** Whether the iterator gives the same keys whatever the values are. */
export function ignoresValues(setting: IteratorSetting): boolean {
  return isColumnWise(setting) && KEY_ITERATORS.includes(iteratorDefinition(setting.className).shortName)
}

/** For an iterator that `isColumnWise`. */
export function isVersioning({ className }: IteratorSetting): boolean {
  return iteratorDefinition(className) === versioningIterator
}

/** Whether the cells have no label, no delete marker and one version each. */
export function isPlain(batch: CellBatch): boolean {
  for (let cell = 0; cell < batch.count; cell++) {
    if (batch.fieldLength(cell, Slot.Visibility) > 0 || batch.has(cell, Flag.Deleted)) return false
    if (cell > 0 && sameColumn(batch, cell - 1, batch, cell)) return false
  }
  return true
}

/** The parts of the ranges that lie within the one sought. */
export function rangesWithin(ranges: readonly Range[], sought: Range): readonly Range[] {
  return sought.start || sought.end ? ranges.flatMap((range) => range.intersect(sought) ?? []) : ranges
}

export function builderFor(ranges: number): BatchBuilder {
  const cells = Math.min(ranges, BATCH_CELLS_MAX)
  // A smaller index would lie on the JavaScript heap, and taking a view of it would then cost a microsecond.
  return new BatchBuilder(cells * CELL_BYTES_GUESS, Math.max(2, cells))
}

export function isFull(builder: BatchBuilder): boolean {
  return builder.count >= BATCH_CELLS_MAX || builder.sizeBytes >= BATCH_BYTES_MAX
}

/** Only the cells of `source` that the look-up asks for. It suits any source; files have a faster way of their own. */
export function lookUpIn(source: CellSource, lookUp: LookUp): CellSource {
  return () => new Gatherer(source(), lookUp)
}

class Gatherer implements CellIterator {
  readonly #source: CellIterator
  readonly #lookUp: LookUp
  #ranges: readonly Range[] = []
  #families: FamilySelection = ALL_FAMILIES
  #next = 0
  #inRange = false

  constructor(source: CellIterator, lookUp: LookUp) {
    this.#source = source
    this.#lookUp = lookUp
  }

  seek(range: Range, families: FamilySelection): void {
    this.#ranges = rangesWithin(this.#lookUp.ranges, range)
    this.#families = families
    this.#next = 0
    this.#inRange = false
  }

  async nextBatch(): Promise<CellBatch | undefined> {
    let out: BatchBuilder | undefined
    while ((this.#inRange || this.#next < this.#ranges.length) && !(out && isFull(out))) {
      if (!this.#inRange) {
        this.#source.seek(this.#ranges[this.#next++]!, this.#families)
        if (this.#next % STEP_RANGES === 0) await this.#lookUp.pace()
      }
      const batch = await this.#source.nextBatch()
      this.#inRange = batch !== undefined
      if (!batch) continue
      if (!out && this.#next === this.#ranges.length) return batch
      out ??= builderFor(this.#ranges.length - this.#next + 1)
      out.addBatch(batch)
    }
    return out?.build()
  }
}
