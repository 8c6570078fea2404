import { compareSpans, hashBytes, viewOf } from './bytes.js'
import { type CellBatch, Slot } from './cell-batch.js'

/** When either is reached the cache starts over. */
const ENTRIES_MAX = 4096
const BYTES_MAX = 1024 * 1024

interface Entry {
  readonly label: DataView
  readonly length: number
  readonly verdict: boolean
}

/** Remembers a verdict for each label. A label that it has seen costs no allocation. */
export class LabelCache {
  readonly #decide: (label: Buffer) => boolean
  readonly #byHash = new Map<number, Entry>()
  #last: Entry | undefined
  #bytes = 0

  constructor(decide: (label: Buffer) => boolean) {
    this.#decide = decide
  }

  verdict(batch: CellBatch, cell: number): boolean {
    const start = batch.index[cell * Slot.Count + Slot.Visibility]!
    const end = batch.index[cell * Slot.Count + Slot.Value]!
    if (this.#last && matches(this.#last, batch, start, end)) return this.#last.verdict
    // 30 bits, which a Map holds without boxing.
    const hash = hashBytes(batch.bytes, start, end) >> 2
    const known = this.#byHash.get(hash)
    this.#last =
      known && matches(known, batch, start, end) ? known : this.#learn(hash, batch.field(cell, Slot.Visibility))
    return this.#last.verdict
  }

  #learn(hash: number, label: Buffer): Entry {
    if (this.#byHash.size >= ENTRIES_MAX || this.#bytes >= BYTES_MAX) {
      this.#byHash.clear()
      this.#bytes = 0
    }
    // A copy, so that the cache does not keep whole batches alive.
    const entry = { label: viewOf(Buffer.from(label)), length: label.length, verdict: this.#decide(label) }
    this.#byHash.set(hash, entry)
    this.#bytes += label.length
    return entry
  }
}

function matches(entry: Entry, batch: CellBatch, start: number, end: number): boolean {
  return entry.length === end - start && compareSpans(entry.label, 0, entry.length, batch.view, start, end) === 0
}
