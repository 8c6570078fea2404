import { type BytesLike, compareSpans, copySpan, EMPTY, viewOf } from './bytes.js'
import { CellBatch, Flag, Slot } from './cell-batch.js'
import type { Key } from './key.js'
import { highWord, lowWord } from './timestamp.js'

/** Above this many characters the native encoder beats a loop. */
const LOOP_ENCODE_CHARS_MAX = 32
const UTF8_BYTES_PER_CHAR_MAX = 3

/** Appends cells to a growing batch. What `build` returned stays valid while more cells are added. */
export class BatchBuilder {
  /** @internal A full collection that finds no instance drops the class's shape, and all machine code made for it. */
  static readonly SHAPE_KEEPER: BatchBuilder = new BatchBuilder()

  readonly #allocate: (bytes: number) => Buffer
  #bytes: Buffer
  #view: DataView
  #index: Int32Array
  #size = 0
  #count = 0

  constructor(
    bytesHint = 256,
    cellsHint = 4,
    allocate: (bytes: number) => Buffer = Buffer.allocUnsafe,
    index?: Int32Array,
  ) {
    this.#allocate = allocate
    this.#bytes = allocate(bytesHint)
    this.#view = viewOf(this.#bytes)
    this.#index = index ?? new Int32Array(cellsHint * Slot.Count)
  }

  get count(): number {
    return this.#count
  }

  /** Bytes of the keys and values so far. */
  get sizeBytes(): number {
    return this.#size
  }

  /** The memory held, with the index and spare room. */
  get capacityBytes(): number {
    return this.#bytes.length + this.#index.byteLength
  }

  add(
    row: BytesLike,
    family: BytesLike,
    qualifier: BytesLike,
    visibility: BytesLike,
    value: BytesLike,
    timeHigh: number,
    timeLow: number,
    flags: number,
  ): void {
    this.#reserve(0, 1)
    const index = this.#index
    const at = this.#count * Slot.Count
    index[at + Slot.Row] = this.#size
    index[at + Slot.Family] = this.#write(row)
    index[at + Slot.Qualifier] = this.#write(family)
    index[at + Slot.Visibility] = this.#write(qualifier)
    index[at + Slot.Value] = this.#write(visibility)
    index[at + Slot.End] = this.#write(value)
    index[at + Slot.TimeHigh] = timeHigh
    index[at + Slot.TimeLow] = timeLow
    index[at + Slot.Flags] = flags
    this.#count++
  }

  addKey(key: Key, value: BytesLike = EMPTY): void {
    const { row, family, qualifier, visibility, timestamp, deleted } = key
    this.add(
      row,
      family,
      qualifier,
      visibility,
      value,
      highWord(timestamp),
      lowWord(timestamp),
      deleted ? Flag.Deleted : 0,
    )
  }

  /** Copies a cell of another batch. */
  addCell(batch: CellBatch, cell: number): void {
    // Sorts and merges spend much of their time here, so it is spelt out.
    const source = batch.index
    const from = cell * Slot.Count
    const start = source[from]!
    const end = source[from + Slot.End]!
    const size = this.#size
    const to = this.#count * Slot.Count
    if (size + end - start > this.#bytes.length || to === this.#index.length) this.#reserve(end - start, 1)
    const index = this.#index
    const shift = size - start
    index[to + Slot.Row] = size
    index[to + Slot.Family] = source[from + Slot.Family]! + shift
    index[to + Slot.Qualifier] = source[from + Slot.Qualifier]! + shift
    index[to + Slot.Visibility] = source[from + Slot.Visibility]! + shift
    index[to + Slot.Value] = source[from + Slot.Value]! + shift
    index[to + Slot.End] = end + shift
    index[to + Slot.TimeHigh] = source[from + Slot.TimeHigh]!
    index[to + Slot.TimeLow] = source[from + Slot.TimeLow]!
    index[to + Slot.Flags] = source[from + Slot.Flags]!
    copySpan(batch.view, start, end, this.#view, size)
    this.#size = end + shift
    this.#count++
  }

  /** Copies the key of a cell and gives it another value. */
  addWithValue(batch: CellBatch, cell: number, value: BytesLike): void {
    this.#copy(batch, cell, 1, Slot.Value)
    this.#index[(this.#count - 1) * Slot.Count + Slot.End] = this.#write(value)
  }

  /** The same, with a span of other bytes as the value. */
  addWithSpan(key: CellBatch, cell: number, source: DataView, start: number, end: number): void {
    this.addCell(key, cell)
    const at = (this.#count - 1) * Slot.Count
    this.#size = this.#index[at + Slot.Value]!
    if (this.#size + end - start > this.#bytes.length) this.#reserve(end - start, 0)
    copySpan(source, start, end, this.#view, this.#size)
    this.#size += end - start
    this.#index[at + Slot.End] = this.#size
  }

  addBatch(batch: CellBatch, start = 0, end: number = batch.count): void {
    const { index } = batch
    for (let from = start, to = start + 1; from < end; from = to++) {
      // Cells that lie side by side are copied as one.
      while (to < end && index[to * Slot.Count] === index[(to - 1) * Slot.Count + Slot.End]) to++
      if (to === from + 1) this.addCell(batch, from)
      else this.#copy(batch, from, to - from, Slot.End)
    }
  }

  /** Whether the last cell has the same row, family, qualifier and visibility as a cell of the batch. */
  endsInColumn({ view, index }: CellBatch, cell: number): boolean {
    if (this.#count === 0) return false
    const ours = (this.#count - 1) * Slot.Count
    const theirs = cell * Slot.Count
    const start = index[theirs]!
    const shift = this.#index[ours]! - start
    for (let slot: number = Slot.Family; slot <= Slot.Value; slot++)
      if (index[theirs + slot]! + shift !== this.#index[ours + slot]) return false
    const end = index[theirs + Slot.Value]!
    return compareSpans(view, start, end, this.#view, start + shift, end + shift) === 0
  }

  /** Forgets the cells from `count` on. They must not be part of a built batch. */
  truncate(count: number): void {
    this.#count = count
    this.#size = count === 0 ? 0 : this.#index[(count - 1) * Slot.Count + Slot.End]!
  }

  build(): CellBatch {
    return new CellBatch(
      this.#bytes.subarray(0, this.#size),
      this.#index.subarray(0, this.#count * Slot.Count),
      this.#count,
      this.#view,
    )
  }

  /** Copies adjacent cells, the last of them only as far as `upTo`. */
  #copy(batch: CellBatch, first: number, cells: number, upTo: Slot.Value | Slot.End): void {
    const source = batch.index
    const last = (first + cells - 1) * Slot.Count
    const start = source[first * Slot.Count]!
    const end = source[last + upTo]!
    this.#reserve(end - start, cells)
    copySpan(batch.view, start, end, this.#view, this.#size)
    const index = this.#index
    const shift = this.#size - start
    let to = this.#count * Slot.Count
    for (let from = first * Slot.Count; from <= last; from += Slot.Count, to += Slot.Count) {
      for (let slot = 0; slot <= Slot.End; slot++) index[to + slot] = source[from + slot]! + shift
      index[to + Slot.TimeHigh] = source[from + Slot.TimeHigh]!
      index[to + Slot.TimeLow] = source[from + Slot.TimeLow]!
      index[to + Slot.Flags] = source[from + Slot.Flags]!
    }
    this.#size += end - start
    this.#count += cells
  }

  /** Returns the offset after the field. */
  #write(field: BytesLike): number {
    if (typeof field === 'string') return this.#writeText(field)
    if (field.length > 0) {
      this.#reserve(field.length, 0)
      this.#bytes.set(field, this.#size)
      this.#size += field.length
    }
    return this.#size
  }

  #writeText(text: string): number {
    const { length } = text
    const room = length * UTF8_BYTES_PER_CHAR_MAX
    if (this.#size + room > this.#bytes.length) this.#reserve(Buffer.byteLength(text), 0)
    const bytes = this.#bytes
    const start = this.#size
    let ascii = 0
    if (length <= LOOP_ENCODE_CHARS_MAX) {
      for (; ascii < length; ascii++) {
        const code = text.charCodeAt(ascii)
        if (code > 0x7f) break
        bytes[start + ascii] = code
      }
    }
    this.#size += ascii === length ? length : bytes.write(text, start)
    return this.#size
  }

  #reserve(bytes: number, cells: number): void {
    if (this.#size + bytes > this.#bytes.length) {
      const grown = this.#allocate(Math.max(this.#size + bytes, this.#bytes.length * 2))
      this.#bytes.copy(grown, 0, 0, this.#size)
      this.#bytes = grown
      this.#view = viewOf(grown)
    }
    const slots = (this.#count + cells) * Slot.Count
    if (slots > this.#index.length) {
      const grown = new Int32Array(Math.max(slots, this.#index.length * 2))
      grown.set(this.#index)
      this.#index = grown
    }
  }
}

/** A key as a batch of one cell, for comparing with packed cells. */
export function packKey(key: Key): CellBatch {
  const builder = new BatchBuilder(key.row.length + key.family.length + key.qualifier.length + key.visibility.length, 1)
  builder.addKey(key)
  return builder.build()
}

export function concatBatches(batches: readonly CellBatch[]): CellBatch {
  if (batches.length <= 1) return batches[0] ?? CellBatch.EMPTY
  const builder = new BatchBuilder(
    batches.reduce((bytes, batch) => bytes + batch.payloadBytes(), 0),
    batches.reduce((cells, batch) => cells + batch.count, 0),
  )
  for (const batch of batches) builder.addBatch(batch)
  return builder.build()
}
