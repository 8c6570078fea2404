import { viewOf } from './bytes.js'
import { type CellBatch, Slot } from './cell-batch.js'

/** When either is reached the cache starts over. */
const ENTRIES_MAX = 4096
const BYTES_MAX: number = 1024 * 1024
const enum Recent {
  Bits = 8,
}

interface Entry {
  /** The label, as `wordOf` reads it. */
  readonly words: Int32Array
  readonly length: number
  readonly verdict: boolean
}

/** Remembers a verdict for each label. A label that it has seen costs no allocation. */
export class LabelCache {
  readonly #decide: (label: Buffer) => boolean
  readonly #byHash = new Map<number, Entry>()
  /** By the top bits of the hash. An array answers several times as fast as the map. */
  #recent: Array<Entry | undefined> | undefined
  #bytes = 0

  constructor(decide: (label: Buffer) => boolean) {
    this.#decide = decide
  }

  verdict(batch: CellBatch, cell: number): boolean {
    const { view, index } = batch
    const start = index[cell * Slot.Count + Slot.Visibility]!
    const end = index[cell * Slot.Count + Slot.Value]!
    let hash = 0
    for (let at = start; at < end; at += 4) {
      hash = Math.imul((hash >>> 15) ^ hash ^ wordOf(view, start, at, end), 0x2c1b3c6d)
    }
    this.#recent ??= new Array(1 << Recent.Bits)
    const slot = hash >>> (32 - Recent.Bits)
    const recent = this.#recent[slot]
    if (recent && matches(recent, view, start, end)) return recent.verdict
    // 30 bits, which a Map holds without boxing.
    const known = this.#byHash.get(hash >> 2)
    const entry =
      known && matches(known, view, start, end) ? known : this.#learn(hash >> 2, batch.field(cell, Slot.Visibility))
    this.#recent[slot] = entry
    return entry.verdict
  }

  #learn(hash: number, label: Buffer): Entry {
    if (this.#byHash.size >= ENTRIES_MAX || this.#bytes >= BYTES_MAX) {
      this.#byHash.clear()
      this.#recent?.fill(undefined)
      this.#bytes = 0
    }
    const { length } = label
    const view = viewOf(label)
    const words = new Int32Array(Math.ceil(length / 4)).map((_, word) => wordOf(view, 0, 4 * word, length))
    const entry = { words, length, verdict: this.#decide(label) }
    this.#byHash.set(hash, entry)
    this.#bytes += length
    return entry
  }
}

/** The four bytes at `at`. Near the end of the label they are its last four, or all of a shorter one. */
function wordOf(view: DataView, start: number, at: number, end: number): number {
  if (end - start >= 4) return view.getInt32(Math.min(at, end - 4), true)
  let word = 0
  for (let each = start; each < end; each++) word = (word << 8) | view.getUint8(each)
  return word
}

function matches({ words, length }: Entry, view: DataView, start: number, end: number): boolean {
  if (length !== end - start) return false
  for (let at = start, word = 0; at < end; at += 4) if (words[word++] !== wordOf(view, start, at, end)) return false
  return true
}
