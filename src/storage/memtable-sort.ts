// A radix sort on four bytes of the key at a time. Bytes that a group of cells shares are skipped, and cells that tie
// go round again on what follows. Every step is stable.
import { type CellBatch, compareKeys, Flag, Slot } from '../data/cell-batch.js'
import { sharedBytes, wordAt } from '../iterators/key-prefix.js'

/** A tag breaks ties between words. In a byte field it counts the word's real bytes, or is this if more follow. */
const TAG_CONTINUES = 5
const INSERTION_CELLS_MAX = 8

/** Cells in `order[start, end)` that are equal in the slots before `slot`, and in its first `skip` bytes. */
interface Group {
  readonly start: number
  readonly end: number
  readonly slot: number
  readonly skip: number
}

/** The numbers of the cells in key order. Among equal keys the later cell comes first. */
export function sortedOrder(batch: CellBatch): Int32Array {
  const order = new Int32Array(batch.count)
  for (let at = 0; at < batch.count; at++) order[at] = batch.count - 1 - at
  if (batch.count <= INSERTION_CELLS_MAX) insertionSort(batch, order, 0, batch.count)
  else new RadixSort(batch, order).run()
  return order
}

class RadixSort {
  readonly #batch: CellBatch
  readonly #order: Int32Array
  readonly #spare: Int32Array
  /** By cell number. */
  readonly #words: Int32Array
  readonly #tags: Int32Array
  readonly #buckets: Int32Array
  readonly #groups: Group[]

  constructor(batch: CellBatch, order: Int32Array) {
    const { count } = batch
    const memory = new Int32Array(3 * count + 256)
    this.#batch = batch
    this.#order = order
    this.#spare = memory.subarray(0, count)
    this.#words = memory.subarray(count, 2 * count)
    this.#tags = memory.subarray(2 * count, 3 * count)
    this.#buckets = memory.subarray(3 * count)
    this.#groups = [{ start: 0, end: count, slot: Slot.Row, skip: 0 }]
  }

  run(): void {
    for (let group = this.#groups.pop(); group; group = this.#groups.pop()) {
      const skip = group.slot <= Slot.Visibility ? commonBytes(this.#batch, this.#order, group) : 0
      this.#readWords(group, skip)
      this.#sortBy(this.#tags, group)
      this.#sortBy(this.#words, group)
      if (group.slot !== Slot.TimeLow) this.#breakTies(group, skip)
    }
  }

  #readWords({ start, end, slot }: Group, skip: number): void {
    const batch = this.#batch
    for (let at = start; at < end; at++) {
      const cell = this.#order[at]!
      if (slot <= Slot.Visibility) {
        this.#words[cell] = wordAt(batch, cell, slot, skip)
        this.#tags[cell] = Math.min(batch.fieldLength(cell, slot) - skip, TAG_CONTINUES)
      } else {
        // Newest first. Only the high word has a sign.
        this.#words[cell] = batch.index[cell * Slot.Count + slot]! ^ (slot === Slot.TimeHigh ? 0x7fffffff : -1)
        this.#tags[cell] = slot === Slot.TimeLow && !batch.has(cell, Flag.Deleted) ? 1 : 0
      }
    }
  }

  /** As unsigned numbers, with one counting pass for each byte in which they differ. */
  #sortBy(keys: Int32Array, { start, end }: Group): void {
    const order = this.#order
    const spare = this.#spare
    const buckets = this.#buckets
    const first = keys[order[start]!]!
    let differing = 0
    for (let at = start; at < end; at++) differing |= keys[order[at]!]! ^ first
    for (let shift = 0; shift < 32; shift += 8) {
      const mask = (differing >>> shift) & 0xff
      if (mask === 0) continue
      for (let bucket = 0; bucket <= mask; bucket++) buckets[bucket] = 0
      for (let at = start; at < end; at++) {
        spare[at] = order[at]!
        buckets[(keys[order[at]!]! >>> shift) & mask]!++
      }
      for (let bucket = 0, offset = start; bucket <= mask; bucket++) {
        const size = buckets[bucket]!
        buckets[bucket] = offset
        offset += size
      }
      for (let at = start; at < end; at++) order[buckets[(keys[spare[at]!]! >>> shift) & mask]!++] = spare[at]!
    }
  }

  #breakTies({ start, end, slot }: Group, skip: number): void {
    const order = this.#order
    for (let from = start, to = start; from < end; from = to) {
      const word = this.#words[order[from]!]
      const tag = this.#tags[order[from]!]
      while (to < end && this.#words[order[to]!] === word && this.#tags[order[to]!] === tag) to++
      if (to - from <= INSERTION_CELLS_MAX) insertionSort(this.#batch, order, from, to)
      else if (tag === TAG_CONTINUES) this.#groups.push({ start: from, end: to, slot, skip: skip + 4 })
      else
        this.#groups.push({ start: from, end: to, slot: slot === Slot.Visibility ? Slot.TimeHigh : slot + 1, skip: 0 })
    }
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

function insertionSort(batch: CellBatch, order: Int32Array, start: number, end: number): void {
  for (let next = start + 1; next < end; next++) {
    const cell = order[next]!
    let at = next
    for (; at > start && compareKeys(batch, order[at - 1]!, batch, cell) > 0; at--) order[at] = order[at - 1]!
    order[at] = cell
  }
}
