import { clipBatch } from '../../data/batch-search.js'
import { EMPTY } from '../../data/bytes.js'
import { type CellBatch, Flag, Slot } from '../../data/cell-batch.js'
import { Range } from '../../data/range.js'
import type { IteratorDefinition } from '../definition.js'
import type { FamilySelection } from '../iterator.js'
import { keepCells } from '../layer.js'
import { selectFamilies } from '../selection.js'
import { batchesOf, generated } from './generated.js'
import { sameGroup } from './groups.js'
import { CORE, USER } from './options.js'

export const DELETE_ROW = 'DEL_ROW'

/** A cell with this value and no family, qualifier or label. */
export function isRowMarker(batch: CellBatch, cell: number, value: string): boolean {
  const slots = cell * Slot.Count
  return (
    batch.index[slots + Slot.Family] === batch.index[slots + Slot.Value] &&
    batch.fieldLength(cell, Slot.Value) === value.length &&
    batch.text(cell, Slot.Value) === value
  )
}

function withEmptyFamily({ families, include }: FamilySelection): FamilySelection {
  return { families: include ? [EMPTY, ...families] : families.filter((family) => family.length > 0), include }
}

export const rowDeletingIterator: IteratorDefinition = {
  className: `${USER}.RowDeletingIterator`,
  shortName: 'rowdelete',
  aliases: [`${CORE}.RowDeletingIterator`],
  description: `RowDeletingIterator lets a cell with no column and the value ${DELETE_ROW} delete its row`,
  options: [],
  undescribed: true,
  create(source, _, { scope, fullCompaction }) {
    const cells = source()
    const keepsMarker = scope !== 'scan' && !fullCompaction
    const surviving = generated(async function* (range, families) {
      let marker: CellBatch | undefined
      let markerTime = 0n
      const keep = (batch: CellBatch, cell: number): boolean => {
        if (batch.has(cell, Flag.Deleted)) return true
        if (marker && sameGroup(marker, 0, batch, cell, 'row')) return batch.timestamp(cell) > markerTime
        marker = isRowMarker(batch, cell, DELETE_ROW) ? batch.slice(cell, cell + 1) : undefined
        if (marker) markerTime = marker.timestamp(0)
        return !marker || keepsMarker
      }
      // The marker of the first row may lie before the range.
      const head = range.start && Range.exact(range.start.row, EMPTY, EMPTY, EMPTY)
      for (const part of Range.merge(head ? [head, range] : [range])) {
        for await (const batch of batchesOf(cells, part, withEmptyFamily(families)))
          yield clipBatch(keepCells(batch, keep), range)
      }
    })
    return selectFamilies(surviving)
  },
}
