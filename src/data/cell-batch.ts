import { compareSpans, EMPTY, viewOf } from './bytes.js'
import { Key } from './key.js'
import { fromWords } from './timestamp.js'

/** A cell's entry in a batch's index. The first six are offsets into its bytes: a field ends where the next starts. */
export const enum Slot {
  Row = 0,
  Family = 1,
  Qualifier = 2,
  Visibility = 3,
  Value = 4,
  End = 5,
  TimeHigh = 6,
  TimeLow = 7,
  Flags = 8,
  /** Index entries per cell. */
  Count = 9,
}

export type Field = Slot.Row | Slot.Family | Slot.Qualifier | Slot.Visibility | Slot.Value

export const enum Flag {
  Deleted = 1,
  /** Only on the write path: this cell is the first of a mutation. */
  StartsMutation = 2,
  /** Only on the write path: the tablet has yet to assign the timestamp. */
  NeedsTime = 4,
}

/** The constructor behind `subarray`, which is three times as fast when it is called directly. */
const BufferView = (Buffer as unknown as { [Symbol.species]: unknown })[Symbol.species] as new (
  memory: ArrayBufferLike,
  offset: number,
  length: number,
) => Buffer

/**
 * Cells packed into one buffer, with an index beside it. A batch never changes once it is handed on, so others may
 * share its bytes: filtering or sorting only makes a new index. Cells need not be adjacent or in order in `bytes`.
 */
export class CellBatch {
  static readonly EMPTY: CellBatch = new CellBatch(EMPTY, new Int32Array(0), 0)

  readonly bytes: Buffer
  readonly view: DataView
  readonly index: Int32Array
  readonly count: number
  /** Known to be true: no two cells have the same row, family, qualifier and visibility. False promises nothing. */
  readonly distinctColumns: boolean
  #memory: ArrayBufferLike | undefined

  constructor(bytes: Buffer, index: Int32Array, count: number, view = viewOf(bytes), distinctColumns = false) {
    this.bytes = bytes
    this.view = view
    this.index = index
    this.count = count
    this.distinctColumns = distinctColumns
  }

  /** A view of one field, sharing the batch's memory. */
  field(cell: number, field: Field): Buffer {
    const at = cell * Slot.Count + field
    const start = this.index[at]!
    this.#memory ??= this.view.buffer
    return new BufferView(this.#memory, this.view.byteOffset + start, this.index[at + 1]! - start)
  }

  fieldLength(cell: number, field: Field): number {
    const at = cell * Slot.Count + field
    return this.index[at + 1]! - this.index[at]!
  }

  text(cell: number, field: Field, encoding: BufferEncoding = 'utf8'): string {
    const at = cell * Slot.Count + field
    return this.bytes.toString(encoding, this.index[at]!, this.index[at + 1]!)
  }

  timestamp(cell: number): bigint {
    const at = cell * Slot.Count
    return fromWords(this.index[at + Slot.TimeHigh]!, this.index[at + Slot.TimeLow]!)
  }

  has(cell: number, flag: Flag): boolean {
    return (this.index[cell * Slot.Count + Slot.Flags]! & flag) !== 0
  }

  /** Bytes of the key fields and the value. */
  cellBytes(cell: number): number {
    const at = cell * Slot.Count
    return this.index[at + Slot.End]! - this.index[at]!
  }

  /** Bytes of all keys and values. */
  payloadBytes(): number {
    let total = 0
    for (let cell = 0; cell < this.count; cell++) total += this.cellBytes(cell)
    return total
  }

  /** Shares the batch's memory. */
  key(cell: number): Key {
    return Key.sharing({
      row: this.field(cell, Slot.Row),
      family: this.field(cell, Slot.Family),
      qualifier: this.field(cell, Slot.Qualifier),
      visibility: this.field(cell, Slot.Visibility),
      timestamp: this.timestamp(cell),
      deleted: this.has(cell, Flag.Deleted),
    })
  }

  /** The cells from `start` up to but not including `end`. Copies nothing. */
  slice(start: number, end: number = this.count): CellBatch {
    if (start === 0 && end === this.count) return this
    const index = this.index.subarray(start * Slot.Count, end * Slot.Count)
    return new CellBatch(this.bytes, index, end - start, this.view, this.distinctColumns)
  }

  /** The first `count` listed cells, in the order listed, none of them twice. Shares the bytes. */
  select(cells: ArrayLike<number>, count: number = cells.length): CellBatch {
    const source = this.index
    const index = new Int32Array(count * Slot.Count)
    for (let to = 0, listed = 0; listed < count; listed++) {
      const from = cells[listed]! * Slot.Count
      for (let slot = 0; slot < Slot.Count; slot++) index[to++] = source[from + slot]!
    }
    return new CellBatch(this.bytes, index, count, this.view, this.distinctColumns)
  }
}

export function compareFields(a: CellBatch, aCell: number, b: CellBatch, bCell: number, field: Field): number {
  const left = aCell * Slot.Count + field
  const right = bCell * Slot.Count + field
  return compareSpans(a.view, a.index[left]!, a.index[left + 1]!, b.view, b.index[right]!, b.index[right + 1]!)
}

/** Order by row, family, qualifier and visibility. */
function compareColumns(a: CellBatch, aCell: number, b: CellBatch, bCell: number): number {
  for (let field: number = Slot.Row; field <= Slot.Visibility; field++) {
    const order = compareFields(a, aCell, b, bCell, field)
    if (order !== 0) return order
  }
  return 0
}

/** The order of `Key.compare`. */
export function compareKeys(a: CellBatch, aCell: number, b: CellBatch, bCell: number): number {
  const order = compareColumns(a, aCell, b, bCell)
  if (order !== 0) return order
  const left = aCell * Slot.Count
  const right = bCell * Slot.Count
  return (
    b.index[right + Slot.TimeHigh]! - a.index[left + Slot.TimeHigh]! ||
    (b.index[right + Slot.TimeLow]! >>> 0) - (a.index[left + Slot.TimeLow]! >>> 0) ||
    (b.index[right + Slot.Flags]! & Flag.Deleted) - (a.index[left + Slot.Flags]! & Flag.Deleted)
  )
}
