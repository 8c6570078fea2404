// Numbers that stand in for keys, so that most comparisons of a sort or merge need not touch the bytes.
import { type CellBatch, type Field, Slot } from '../data/cell-batch.js'

/** How many leading bytes, up to `limit`, a field of two cells shares. The first `known` are taken as equal. */
export function sharedBytes(
  a: CellBatch,
  aCell: number,
  b: CellBatch,
  bCell: number,
  field: Field,
  known: number,
  limit: number,
): number {
  const left = a.index[aCell * Slot.Count + field]!
  const right = b.index[bCell * Slot.Count + field]!
  const end = Math.min(limit, a.fieldLength(aCell, field), b.fieldLength(bCell, field))
  let at = known
  while (at + 4 <= end && a.view.getInt32(left + at, true) === b.view.getInt32(right + at, true)) at += 4
  while (at < end && a.bytes[left + at] === b.bytes[right + at]) at++
  return at
}

/** The four bytes of a field that follow its first `skip`, padded with zeros, as an unsigned number. */
export function wordAt(batch: CellBatch, cell: number, field: Field, skip: number): number {
  const slot = cell * Slot.Count + field
  const start = batch.index[slot]! + skip
  const end = batch.index[slot + 1]!
  if (start + 4 <= end) return batch.view.getUint32(start)
  let word = 0
  for (let at = start; at < start + 4; at++) word = (word << 8) | (at < end ? batch.bytes[at]! : 0)
  return word >>> 0
}
