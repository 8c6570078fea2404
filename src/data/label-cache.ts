import { type CellBatch, Slot } from './cell-batch.js'

/** When either is reached the cache starts over. */
const ENTRIES_MAX = 4096
const BYTES_MAX: number = 1024 * 1024
const enum Recent {
  Bits = 8,
}

/** A label as 32-bit words: two at its start and two at its end, as far as it needs them, and any in between. */
interface Entry {
  readonly hash: number
  readonly length: number
  readonly first: number
  readonly second: number
  readonly nextToLast: number
  readonly last: number
  readonly middle: readonly number[]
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
    const length = end - start
    const first = length >= 4 ? view.getInt32(start, true) : shortWord(view, start, end)
    const last = length > 4 ? view.getInt32(end - 4, true) : 0
    const second = length > 8 ? view.getInt32(start + 4, true) : 0
    const nextToLast = length > 12 ? view.getInt32(end - 8, true) : 0
    let hash = mix(mix(mix(mix(0, first), second), nextToLast), last)
    for (let at = start + 8; at < end - 8; at += 4) hash = mix(hash, view.getInt32(at, true))

    const slot = hash >>> (32 - Recent.Bits)
    this.#recent ??= new Array(1 << Recent.Bits)
    let entry = this.#recent[slot]
    if (entry?.hash !== hash) {
      entry = this.#byHash.get(hash)
      this.#recent[slot] = entry
    }
    if (
      entry !== undefined &&
      entry.length === length &&
      entry.first === first &&
      entry.second === second &&
      entry.nextToLast === nextToLast &&
      entry.last === last &&
      (length <= 16 || hasMiddle(view, start, entry.middle))
    ) {
      return entry.verdict
    }
    const verdict = this.#decide(batch.field(cell, Slot.Visibility))
    this.#learn({ hash, length, first, second, nextToLast, last, middle: middleOf(view, start, end), verdict })
    return verdict
  }

  #learn(entry: Entry): void {
    if (this.#byHash.size >= ENTRIES_MAX || this.#bytes >= BYTES_MAX) {
      this.#byHash.clear()
      this.#recent = undefined
      this.#bytes = 0
    }
    this.#byHash.set(entry.hash, entry)
    this.#bytes += entry.length
  }
}

function mix(hash: number, word: number): number {
  return Math.imul((hash >>> 15) ^ hash ^ word, 0x2c1b3c6d)
}

function shortWord(view: DataView, start: number, end: number): number {
  let word = 0
  for (let at = start; at < end; at++) word = (word << 8) | view.getUint8(at)
  return word
}

function middleOf(view: DataView, start: number, end: number): number[] {
  const words: number[] = []
  for (let at = start + 8; at < end - 8; at += 4) words.push(view.getInt32(at, true))
  return words
}

function hasMiddle(view: DataView, start: number, middle: readonly number[]): boolean {
  for (let word = 0; word < middle.length; word++) {
    if (view.getInt32(start + 8 + 4 * word, true) !== middle[word]) return false
  }
  return true
}
