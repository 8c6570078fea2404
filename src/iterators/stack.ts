import type { CellBatch } from '../data/cell-batch.js'
import { FieldSet } from './column-set.js'
import { type StackContext, stackConfigured } from './configured.js'
import { type Confinement, stackConfined } from './confinement.js'
import type { IteratorDefinition } from './definition.js'
import { applyDeletes } from './deletes.js'
import { skippingHidden, versionsSeenBy } from './hidden-versions.js'
import {
  ALL_FAMILIES,
  type CellIterator,
  type CellSource,
  type ColumnSelector,
  type FamilySelection,
  type IteratorEnvironment,
  type IteratorSetting,
} from './iterator.js'
import { loadedLate } from './late.js'
import { mergeIterators } from './merge.js'
import { isPluginName, iteratorDefinition } from './registry.js'
import { selectFamilies, selectQualifiers, selectVisible } from './selection.js'

export type IteratorLoader = (className: string) => Promise<IteratorDefinition>

export interface StackOptions extends StackContext {
  /** Newest first. */
  readonly sources: readonly CellSource[]
  /** In any order. At equal priority the one listed first sits closer to the data. */
  readonly iterators: readonly IteratorSetting[]
  readonly environment: IteratorEnvironment
  /** Without it, only the built-in classes are found. */
  readonly loadPlugin?: IteratorLoader | undefined
  /** For a compaction. A scan's iterators see only what its reader may anyway. */
  readonly confinement?: Confinement | undefined
}

export interface ScanStackOptions extends StackOptions {
  /** None means all. */
  readonly columns: readonly ColumnSelector[]
  readonly authorizations: readonly Buffer[]
  /** Stands in for an empty label. */
  readonly defaultVisibility: Buffer
}

/** Seek it with `familiesOf(columns)`. An iterator that cannot be set up throws ITERATOR_FAILED from here. */
export function scanStack(options: ScanStackOptions): CellIterator {
  const { columns, authorizations, defaultVisibility, iterators, environment } = options
  const versionsMax = versionsSeenBy(iterators)
  const visible: CellSource = () =>
    selectVisible(selectQualifiers(liveCells(options, 'drop', versionsMax), columns), authorizations, defaultVisibility)
  return stackConfigured(visible, iterators, environment, classFinder(options), options)
}

/** Sees every label, and keeps delete markers unless the compaction is full. Seek it once for each locality group. */
export function compactionStack(options: StackOptions): CellIterator {
  const { iterators, environment, confinement } = options
  const live: CellSource = () => liveCells(options, environment.fullCompaction ? 'drop' : 'keep')
  const stack = (base: CellSource, settings: readonly IteratorSetting[]): CellIterator =>
    stackConfigured(base, settings, environment, classFinder(options), options)
  return confinement ? stackConfined(live, iterators, confinement, stack) : stack(live, iterators)
}

export function familiesOf(columns: readonly ColumnSelector[]): FamilySelection {
  if (columns.length === 0) return ALL_FAMILIES
  return { families: new FieldSet(columns.map((column) => column.family)).members, include: true }
}

function classFinder({ loadPlugin }: StackOptions): (className: string) => Pick<IteratorDefinition, 'create'> {
  return (className) =>
    loadPlugin && isPluginName(className) ? loadedLate(() => loadPlugin(className)) : iteratorDefinition(className)
}

function liveCells(
  { sources, environment }: StackOptions,
  markers: 'keep' | 'drop',
  versionsMax?: number,
): CellIterator {
  const merged = paced(mergeIterators(sources.map((source) => source())), environment)
  return selectFamilies(applyDeletes(versionsMax === undefined ? merged : skippingHidden(merged, versionsMax), markers))
}

/** At the bottom, so that a stack yields and can be cancelled even while the layers above drop everything. */
export function paced(source: CellIterator, environment: IteratorEnvironment): CellIterator {
  return {
    seek: (range, families) => source.seek(range, families),
    async nextBatch(): Promise<CellBatch | undefined> {
      const turn = environment.pace()
      if (turn) await turn
      return source.nextBatch()
    },
  }
}
