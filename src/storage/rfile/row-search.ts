import { bisect, compareCellToKey } from '../../data/batch-search.js'
import { type CellBatch, Slot } from '../../data/cell-batch.js'
import type { Range } from '../../data/range.js'

/** As many as a number holds exactly. */
const DIGEST_BYTES = 6
export const ROW_SEARCH_BYTES_PER_KEY = 8

/**
 * Searches sorted keys by a number for each: the first bytes of its row beyond those that all the rows share. Numbers
 * that lie side by side stay in the processor's cache, where the keys of a large index do not.
 */
export class RowSearch {
  readonly #keys: CellBatch
  readonly #common: Buffer
  readonly #digests: Float64Array

  /** There must be a key. */
  constructor(keys: CellBatch) {
    const { bytes, index, count } = keys
    const first = keys.field(0, Slot.Row)
    const last = keys.field(count - 1, Slot.Row)
    let common = 0
    while (common < first.length && first[common] === last[common]) common++
    this.#keys = keys
    this.#common = first.subarray(0, common)
    this.#digests = new Float64Array(count)
    for (let key = 0, at = 0; key < count; key++, at += Slot.Count) {
      this.#digests[key] = digestOf(bytes, index[at + Slot.Row]! + common, index[at + Slot.Family]!)
    }
  }

  /** The first key that is not before the range, which must have a start. */
  findStart(range: Range): number {
    const start = range.start!
    const { row } = start
    const common = this.#common
    const digests = this.#digests
    for (let at = 0; at < common.length; at++) {
      if (at === row.length || row[at]! < common[at]!) return 0
      if (row[at]! > common[at]!) return digests.length
    }
    const digest = digestOf(row, common.length, row.length)
    const first = this.#firstFrom(digest)
    if (first === digests.length || digests[first] !== digest) return first
    const least = range.startInclusive ? 0 : 1
    return bisect(first, this.#firstFrom(digest + 1), (key) => compareCellToKey(this.#keys, key, start) >= least)
  }

  #firstFrom(digest: number): number {
    const digests = this.#digests
    let low = 0
    for (let high = digests.length; low < high; ) {
      const middle = (low + high) >>> 1
      if (digests[middle]! < digest) low = middle + 1
      else high = middle
    }
    return low
  }
}

function digestOf(bytes: Buffer, start: number, end: number): number {
  let digest = 0
  for (let at = start; at < start + DIGEST_BYTES; at++) digest = digest * 256 + (at < end ? bytes[at]! : 0)
  return digest
}
