// Sorts cells by four bytes at a time, with the engine's native sort of numbers. Bytes that a group of cells shares are
// skipped, and cells that tie go round again on what follows.
import { type CellBatch, compareKeys, Flag, Slot } from '../data/cell-batch.js'
import { sharedBytes, wordAt } from '../iterators/key-prefix.js'

/** A sort key is a double: 32 bits of the cell's key, a 3-bit tag, and the cell's number. */
const CELL_SCALE = 2 ** 18
const TAG_SCALE = 8
/** The tag of a byte field is how many of the word's bytes are real, or this if more follow. */
const TAG_CONTINUES = 5
const INSERTION_CELLS_MAX = 8

/** Cells in `order[start, end)` that are equal in the slots before `slot`, and in its first `skip` bytes. */
interface Group {
  readonly start: number
  readonly end: number
  readonly slot: number
  readonly skip: number
}

/** The numbers of at most 2^18 cells, in key order. Among equal keys the later cell comes first. */
export function sortedOrder(batch: CellBatch): Int32Array {
  const order = new Int32Array(batch.count)
  for (let at = 0; at < batch.count; at++) order[at] = batch.count - 1 - at
  if (batch.count <= INSERTION_CELLS_MAX) {
    insertionSort(batch, order, 0, batch.count)
    return order
  }
  const keys = new Float64Array(batch.count)
  const groups: Group[] = [{ start: 0, end: batch.count, slot: Slot.Row, skip: 0 }]
  for (let group = groups.pop(); group; group = groups.pop()) refine(batch, order, keys, group, groups)
  return order
}

function refine(batch: CellBatch, order: Int32Array, keys: Float64Array, group: Group, ties: Group[]): void {
  const { start, end, slot } = group
  const skip = slot <= Slot.Visibility ? commonBytes(batch, order, group) : 0
  let sorted = true
  for (let at = start; at < end; at++) {
    keys[at] = digitOf(batch, order[at]!, slot, skip) * CELL_SCALE + (CELL_SCALE - 1 - order[at]!)
    if (at > start && keys[at]! < keys[at - 1]!) sorted = false
  }
  if (!sorted) keys.subarray(start, end).sort()

  for (let from = start, to = start; from < end; from = to) {
    const digit = Math.floor(keys[from]! / CELL_SCALE)
    const next = (digit + 1) * CELL_SCALE
    for (; to < end && keys[to]! < next; to++) order[to] = next - 1 - keys[to]!
    if (to - from === 1 || slot === Slot.TimeLow) continue
    if (to - from <= INSERTION_CELLS_MAX) insertionSort(batch, order, from, to)
    else if (digit % TAG_SCALE === TAG_CONTINUES) ties.push({ start: from, end: to, slot, skip: skip + 4 })
    else ties.push({ start: from, end: to, slot: slot === Slot.Visibility ? Slot.TimeHigh : slot + 1, skip: 0 })
  }
}

function commonBytes(batch: CellBatch, order: Int32Array, { start, end, slot, skip }: Group): number {
  const first = order[start]!
  let common = batch.fieldLength(first, slot)
  for (let at = start + 1; at < end && common > skip; at++) {
    common = sharedBytes(batch, first, batch, order[at]!, slot, skip, common)
  }
  return common
}

/** The word and the tag. */
function digitOf(batch: CellBatch, cell: number, slot: number, skip: number): number {
  if (slot <= Slot.Visibility) {
    return wordAt(batch, cell, slot, skip) * TAG_SCALE + Math.min(batch.fieldLength(cell, slot) - skip, TAG_CONTINUES)
  }
  const word = batch.index[cell * Slot.Count + slot]!
  if (slot === Slot.TimeHigh) return (0x7fffffff - word) * TAG_SCALE
  return (~word >>> 0) * TAG_SCALE + (batch.has(cell, Flag.Deleted) ? 0 : 1)
}

/** Stable. */
function insertionSort(batch: CellBatch, order: Int32Array, start: number, end: number): void {
  for (let next = start + 1; next < end; next++) {
    const cell = order[next]!
    let at = next
    for (; at > start && compareKeys(batch, order[at - 1]!, batch, cell) > 0; at--) order[at] = order[at - 1]!
    order[at] = cell
  }
}
