import { BatchBuilder, concatBatches } from '../data/batch-builder.js'
import { EMPTY } from '../data/bytes.js'
import { type CellBatch, Flag, Slot } from '../data/cell-batch.js'
import { Range } from '../data/range.js'
import { ALL_FAMILIES, type CellIterator } from '../iterators/iterator.js'
import { sameColumn } from '../iterators/layer.js'
import type { Rejection } from '../metadata/saved-writers.js'
import { ActionRefusal } from '../protocol/data-calls.js'
import { actionRefusal, type Decision, type Judge, type RowAccess } from './conditions.js'
import type { IncomingWrite } from './incoming-write.js'

const MARKER_BYTES_MAX: number = 32 * 1024 * 1024

/**
 * Deletes every column of each row that the writer's labels show. It reads beneath the table's iterators, so a cell that
 * one of them hides or fails on goes too. Each marker has the timestamp of its column's newest version, so a table
 * whose writers choose small timestamps can be written again.
 */
export async function decideRowDeletes(
  { cells, starts, ordinalOf }: IncomingWrite,
  mutations: readonly number[],
  access: RowAccess,
  judge: Judge,
): Promise<Decision> {
  const stack = access.stacksOver([])('bare')
  const accepted: CellBatch[] = []
  const rejections: Rejection[] = []
  let roomBytes = MARKER_BYTES_MAX
  const rowOf = (mutation: number): Buffer => cells.field(starts[mutation]!, Slot.Row)
  access.lookahead.plan(mutations.length, (step) => [
    { range: Range.exact(rowOf(mutations[step]!)), families: ALL_FAMILIES },
  ])
  for (const [step, mutation] of mutations.entries()) {
    access.lookahead.reach(step)
    const ordinal = ordinalOf(mutation)
    const markers = await markersFor(stack, rowOf(mutation), roomBytes)
    const violations = markers?.count ? judge(markers, 0, markers.count) : undefined
    if (!markers) {
      const code = roomBytes === MARKER_BYTES_MAX ? ActionRefusal.RowTooWide : ActionRefusal.SendAgain
      rejections.push({ ordinal, ...actionRefusal('The row has too many cells to delete at once', code) })
    } else if (violations) rejections.push({ ordinal, status: 'violated', violations })
    else if (markers.count > 0) {
      accepted.push(access.stamp(markers))
      roomBytes -= markers.bytes.length
    }
  }
  return { cells: concatBatches(accepted), rejections }
}

/** Undefined if they would take more than `bytesMax`. */
async function markersFor(stack: CellIterator, row: Buffer, bytesMax: number): Promise<CellBatch | undefined> {
  const markers = new BatchBuilder()
  let previous: CellBatch | undefined
  stack.seek(Range.exact(row), ALL_FAMILIES)
  for (let batch = await stack.nextBatch(); batch; batch = await stack.nextBatch()) {
    for (let cell = 0; cell < batch.count; cell++) {
      const isOlder =
        cell > 0
          ? sameColumn(batch, cell - 1, batch, cell)
          : previous && sameColumn(previous, previous.count - 1, batch, 0)
      if (isOlder) continue
      const at = cell * Slot.Count
      markers.add(
        row,
        batch.field(cell, Slot.Family),
        batch.field(cell, Slot.Qualifier),
        batch.field(cell, Slot.Visibility),
        EMPTY,
        batch.index[at + Slot.TimeHigh]!,
        batch.index[at + Slot.TimeLow]!,
        markers.count === 0 ? Flag.Deleted | Flag.StartsMutation : Flag.Deleted,
      )
    }
    if (markers.sizeBytes > bytesMax) return undefined
    previous = batch
  }
  return markers.build()
}
