// Keeps a compaction's combiners away from cells that some user may not read. Anyone can see the size of a file and
// whether a compaction failed, and after a combiner both depend on the values that it met.
//
// A withheld cell must also skip every iterator above the combiner: versioning, for one, would drop the versions that had
// yet to be folded. So it stays as it is, and a combiner at scan scope still gives its readers the right value.
import type { CellBatch } from '../data/cell-batch.js'
import { aggregatingIterator } from './builtin/aggregating.js'
import { ColumnSet, parseColumns } from './column-set.js'
import { booleanOption } from './definition.js'
import type { CellIterator, CellSource, IteratorSetting } from './iterator.js'
import { keeping, layer } from './layer.js'
import { isColumnWise } from './look-up.js'
import { mergeIterators } from './merge.js'
import { iteratorDefinition } from './registry.js'
import { visibleTo } from './selection.js'

/** Plain data, so that it reaches a compaction's thread. */
export interface Confinement {
  /** A combiner gets the cells that these can read. */
  readonly authorizations: readonly Buffer[]
  readonly defaultVisibility: Buffer
  /** The classes among the iterators that are combiners. */
  readonly combiners: readonly string[]
}

type Stacker = (base: CellSource, settings: readonly IteratorSetting[]) => CellIterator

export function isBuiltInCombiner(className: string): boolean {
  try {
    const definition = iteratorDefinition(className)
    return definition.kind === 'combiner' || definition === aggregatingIterator
  } catch {
    return false
  }
}

export function stackConfined(
  base: CellSource,
  settings: readonly IteratorSetting[],
  { authorizations, defaultVisibility, combiners }: Confinement,
  stack: Stacker,
): CellIterator {
  const isCombiner = ({ className }: IteratorSetting): boolean => combiners.includes(className)
  const sorted = settings.toSorted((a, b) => a.priority - b.priority)
  const first = sorted.findIndex(isCombiner)
  if (first < 0) return stack(base, settings)
  const above = sorted.slice(first)
  const below: CellSource = () => stack(base, sorted.slice(0, first))
  // An iterator that looks across columns, such as one that deletes rows, would go wrong on a part of the cells.
  if (!above.every((setting) => isCombiner(setting) || isColumnWise(setting))) return below()

  const isFolded = foldedBy(above.filter(isCombiner))
  const isVisible = visibleTo(authorizations, defaultVisibility)
  // The test depends on the column alone, so all versions and delete markers of one go the same way.
  const part = (withheld: boolean): CellIterator =>
    layer(below(), () => keeping((batch, cell) => (!isVisible(batch, cell) && isFolded(batch, cell)) === withheld))
  return mergeIterators([stack(() => part(false), above), part(true)])
}

function foldedBy(combiners: readonly IteratorSetting[]): (batch: CellBatch, cell: number) => boolean {
  try {
    if (combiners.some(({ options }) => booleanOption(options, 'all'))) return () => true
    const lists = combiners.flatMap(({ className, options }) =>
      isBuiltInCombiner(className) && iteratorDefinition(className) === aggregatingIterator
        ? Object.keys(options)
        : options.columns!,
    )
    const columns = new ColumnSet(lists.flatMap((list) => parseColumns(list)))
    return (batch, cell) => columns.has(batch, cell) === true
  } catch {
    // The stack will say what is wrong with the options.
    return () => true
  }
}
