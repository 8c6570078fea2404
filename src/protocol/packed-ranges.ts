// The ranges of a scan as one cell batch, which makes thousands of look-ups cheap to send. docs/formats.md has the layout.
import * as Schema from 'effect/Schema'
import * as SchemaGetter from 'effect/SchemaGetter'
import { Bytes } from '../base/codec.js'
import { invalidArgument } from '../base/errors.js'
import { BatchBuilder } from '../data/batch-builder.js'
import { decodeBatch, encodeBatch } from '../data/batch-codec.js'
import { EMPTY } from '../data/bytes.js'
import { type CellBatch, Slot } from '../data/cell-batch.js'
import { Key } from '../data/key.js'
import { Range } from '../data/range.js'

/** The value of a cell that stands for one end of a range. A cell without a value stands for its whole row. */
const BOUND = { open: 'o', inclusive: 'i', exclusive: 'e' } as const
const NO_KEY: Key = new Key({ row: EMPTY, timestamp: 0 })
/** Each becomes several objects, so the size of the message alone is no bound. */
const CELLS_MAX: number = 2 ** 20
const ROW_BYTES_GUESS = 32

export const PackedRanges: Schema.Codec<readonly Range[], string> = Bytes.pipe(
  Schema.decodeTo(
    Schema.declare((value): value is readonly Range[] => Array.isArray(value)),
    { decode: SchemaGetter.transform(unpack), encode: SchemaGetter.transform(pack) },
  ),
)

function pack(ranges: readonly Range[]): Buffer {
  const cells = new BatchBuilder(ranges.length * ROW_BYTES_GUESS, ranges.length + 1)
  const addBound = (key: Key | undefined, inclusive: boolean): void =>
    cells.addKey(key ?? NO_KEY, key ? (inclusive ? BOUND.inclusive : BOUND.exclusive) : BOUND.open)
  for (const range of ranges) {
    const row = range.wholeRow
    if (row) cells.add(row, EMPTY, EMPTY, EMPTY, EMPTY, 0, 0, 0)
    else {
      addBound(range.start, range.startInclusive)
      addBound(range.end, range.endInclusive)
    }
  }
  return encodeBatch(cells.build())
}

function unpack(bytes: Buffer): readonly Range[] {
  if (bytes.length >= 4 && bytes.readUInt32BE(0) > CELLS_MAX) throw invalidArgument('It has too many ranges')
  const cells = decodeBatch(bytes)
  const ranges: Range[] = []
  for (let cell = 0; cell < cells.count; cell++) {
    if (cells.fieldLength(cell, Slot.Value) === 0) ranges.push(Range.exact(cells.field(cell, Slot.Row)))
    else {
      const start = boundAt(cells, cell)
      const end = boundAt(cells, ++cell)
      ranges.push(new Range(start.key, end.key, { startInclusive: start.inclusive, endInclusive: end.inclusive }))
    }
  }
  return ranges
}

function boundAt(cells: CellBatch, cell: number): { readonly key: Key | undefined; readonly inclusive: boolean } {
  const bound = cell < cells.count ? cells.text(cell, Slot.Value) : undefined
  if (bound === BOUND.open) return { key: undefined, inclusive: true }
  if (bound !== BOUND.inclusive && bound !== BOUND.exclusive) throw invalidArgument('A range lacks one of its ends')
  return { key: cells.key(cell), inclusive: bound === BOUND.inclusive }
}
