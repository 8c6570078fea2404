// A flush whose iterators fail writes its cells as they are. If one of those iterators runs in flushes but not in scans
// or compactions, nothing else would ever hide or erase what it drops. The file is then named with a U, and whoever
// reads it applies that iterator first. A compaction thereby settles the debt.
import type { Configuration } from '../config/configuration.js'
import { Flag } from '../data/cell-batch.js'
import type { CellSource, IteratorScope, IteratorSetting } from '../iterators/iterator.js'
import { keeping, layer } from '../iterators/layer.js'
import { isColumnWise, isVersioning } from '../iterators/look-up.js'
import { iteratorDefinition } from '../iterators/registry.js'
import { compactionStack, type StackOptions } from '../iterators/stack.js'
import { isOfKind } from '../metadata/file-paths.js'
import type { FileReference } from '../metadata/tablet-record.js'

export function isUnapplied(file: Pick<FileReference, 'path'>): boolean {
  return isOfKind(file, 'U')
}

/** The flush iterators that `scope` does not run anyway. Folding versions is never owed, as no flush is bound to see two. */
export function owedIn(table: Configuration, scope: IteratorScope): IteratorSetting[] {
  const present = new Set(table.iterators(scope).map(identityOf))
  return table.iterators('minc').filter((setting) => !present.has(identityOf(setting)) && !foldsVersions(setting))
}

export function leavesDebt(table: Configuration): boolean {
  return owedIn(table, 'scan').length + owedIn(table, 'majc').length > 0
}

/** `sources` are newest first, and end with those of `files`, which are oldest first. */
export function applyingOwed(files: readonly FileReference[], owed: StackOptions): readonly CellSource[] {
  const { sources, iterators, environment } = owed
  if (iterators.length === 0) return sources
  return sources.map((source, at) => {
    const file = files[sources.length - 1 - at]
    if (!file || !isUnapplied(file)) return source
    // With the others' delete markers, so that deleting the cell that an iterator fails on mends the file.
    const markers = sources.filter((other) => other !== source).map(markersOf)
    const asInFlush = { ...environment, scope: 'minc', fullCompaction: false } as const
    return () => compactionStack({ ...owed, sources: [...markers, source], environment: asInFlush })
  })
}

function markersOf(source: CellSource): CellSource {
  return () => layer(source(), () => keeping((batch, cell) => batch.has(cell, Flag.Deleted)))
}

function identityOf({ className, options }: IteratorSetting): string {
  return JSON.stringify([className, Object.entries(options).sort()])
}

function foldsVersions(setting: IteratorSetting): boolean {
  return isColumnWise(setting) && (isVersioning(setting) || iteratorDefinition(setting.className).kind === 'combiner')
}
