import { type CellBatch, Flag } from '../../data/cell-batch.js'
import { type IteratorDefinition, type IteratorOptions, readOption } from '../definition.js'
import { keepCells, layer, type Stage, sameColumn, widened } from '../layer.js'
import { wholeNumber } from './options.js'

export const versioningIterator: IteratorDefinition = {
  className: 'org.apache.accumulo.core.iterators.user.VersioningIterator',
  shortName: 'vers',
  aliases: ['org.apache.accumulo.core.iterators.VersioningIterator'],
  description: 'VersioningIterator keeps the newest versions of each column',
  options: [{ name: 'maxVersions', help: 'how many versions of a column to keep, at least 1' }],
  create(source, options) {
    const versionsMax = versionsKept(options)
    return widened(
      layer(source(), () => versionStage(versionsMax)),
      'start',
    )
  },
}

export function versionsKept(options: IteratorOptions): number {
  return readOption(options, 'maxVersions', wholeNumber(1), 1)
}

/** Unlike Accumulo's, it never drops a delete marker: what that hides in other files would come back. */
export function versionStage(versionsMax: number): Stage {
  let lastBatch: CellBatch | undefined
  let lastCell = 0
  let versions = 0
  const keep = (batch: CellBatch, cell: number): boolean => {
    versions = lastBatch && sameColumn(lastBatch, lastCell, batch, cell) ? versions + 1 : 1
    lastBatch = batch
    lastCell = cell
    return versions <= versionsMax || batch.has(cell, Flag.Deleted)
  }
  return {
    push(batch): CellBatch {
      if (!batch.distinctColumns || (lastBatch && sameColumn(lastBatch, lastCell, batch, 0)))
        return keepCells(batch, keep)
      versions = 1
      lastBatch = batch
      lastCell = batch.count - 1
      return batch
    },
  }
}
