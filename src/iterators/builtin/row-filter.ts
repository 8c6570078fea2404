// A second reader runs ahead to judge each row, so no row is held in memory.
import { BatchBuilder } from '../../data/batch-builder.js'
import { Cell } from '../../data/cell.js'
import { type CellBatch, Slot } from '../../data/cell-batch.js'
import { Key } from '../../data/key.js'
import { Cursor } from '../cursor.js'
import { type IteratorDefinition, type IteratorOptions, readOption } from '../definition.js'
import type { CellIterator, CellSource, IteratorEnvironment } from '../iterator.js'
import { aroundMarkers, batchesOf, generated, overAllFamilies } from './generated.js'
import { groupEnd, sameGroup, wholeGroups } from './groups.js'
import { CORE, USER, wholeNumber } from './options.js'
import { isRowMarker } from './row-deleting.js'

/** Gets the scout at a row's first cell. `inRow` says whether it is still in that row. */
type RowJudge = (scout: Cursor, inRow: () => boolean) => Promise<boolean>

export interface RowFilterDefinition extends Omit<IteratorDefinition, 'create'> {
  judge(options: IteratorOptions, environment: IteratorEnvironment): (row: AsyncIterable<Cell>) => Promise<boolean>
}

/** Keeps or drops whole rows. The judge sees the fetched columns of the whole row, even if the range covers a part. */
export function defineRowFilter({ judge, ...described }: RowFilterDefinition): IteratorDefinition {
  return {
    ...described,
    create(source, options, environment) {
      const accepts = judge(options, environment)
      return aroundMarkers(source, environment, (live) =>
        filterRows(live, (scout, inRow) => accepts(cellsWhile(scout, inRow))),
      )
    },
  }
}

async function* cellsWhile(scout: Cursor, inRow: () => boolean): AsyncGenerator<Cell, void> {
  for (; inRow(); await scout.next()) yield new Cell(scout.batch, scout.position)
}

/** With `markerValue`, a rejected row leaves one cell with that value. */
function filterRows(source: CellSource, judge: RowJudge, markerValue?: string): CellIterator {
  const cells = source()
  const scout = new Cursor(source())
  const accepts = async (row: CellBatch): Promise<boolean> => {
    await scout.skipTo(Key.first({ row: row.field(0, Slot.Row) }))
    return judge(scout, () => scout.valid && sameGroup(row, 0, scout.batch, scout.position, 'row'))
  }
  return generated(async function* (range, families) {
    await scout.seek(wholeGroups(range, 'row'), families)
    let judged: CellBatch | undefined
    let accepted = false
    for await (const batch of batchesOf(cells, range, families)) {
      const output = new BatchBuilder()
      for (let start = 0, end = 0; start < batch.count; start = end) {
        end = groupEnd(batch, start, 'row')
        if (!judged || !sameGroup(judged, 0, batch, start, 'row')) {
          judged = batch.slice(start, end)
          accepted = await accepts(judged)
          const marker = !accepted && markerValue && new Key({ row: batch.field(start, Slot.Row) })
          if (marker && range.contains(marker)) output.addKey(marker, markerValue)
        }
        if (accepted) output.addBatch(batch, start, end)
      }
      yield output.build()
    }
  })
}

const SUPPRESS_ROW = 'SUPPRESS_ROW'

export const largeRowFilter: IteratorDefinition = {
  className: `${USER}.LargeRowFilter`,
  shortName: 'largerow',
  defaultName: 'LargeRowFilter',
  aliases: [`${CORE}.LargeRowFilter`],
  description: 'LargeRowFilter hides rows with too many cells, and a compaction hides them for good',
  options: [{ name: 'max_columns', help: 'the most cells that a row may have' }],
  create(source, options, environment) {
    const cellsMax = readOption(options, 'max_columns', wholeNumber(0))
    const judge: RowJudge = async (scout, inRow) => {
      for (let seen = 0; inRow(); seen++) {
        if (seen === cellsMax || isRowMarker(scout.batch, scout.position, SUPPRESS_ROW)) return false
        const loading = scout.next()
        if (loading) await loading
      }
      return true
    }
    const markerValue = environment.scope === 'scan' ? undefined : SUPPRESS_ROW
    return aroundMarkers(source, environment, (live) => overAllFamilies(filterRows(live, judge, markerValue)))
  },
}
