import { type CellBatch, Flag } from '../data/cell-batch.js'
import type { CellIterator } from './iterator.js'
import { keepCells, layer, type Stage, sameColumn, widened } from './layer.js'

/** Drops all that follows a delete marker in its column, older markers too. */
export function applyDeletes(source: CellIterator, markers: 'keep' | 'drop'): CellIterator {
  return widened(
    layer(source, () => deleteStage(markers === 'keep')),
    'start',
  )
}

export function deleteStage(keepMarkers: boolean): Stage {
  let markerBatch: CellBatch | undefined
  let markerCell = 0
  const keep = (batch: CellBatch, cell: number): boolean => {
    if (markerBatch && sameColumn(markerBatch, markerCell, batch, cell)) return false
    markerBatch = batch.has(cell, Flag.Deleted) ? batch : undefined
    markerCell = cell
    return keepMarkers || !markerBatch
  }
  return { push: (batch) => (markerBatch || hasMarker(batch) ? keepCells(batch, keep) : batch) }
}

function hasMarker(batch: CellBatch): boolean {
  for (let cell = 0; cell < batch.count; cell++) if (batch.has(cell, Flag.Deleted)) return true
  return false
}
