// Iterators that give one cell for each row, or for each family of a row.
import { invalidArgument } from '../../base/errors.js'
import { BatchBuilder } from '../../data/batch-builder.js'
import { type BytesLike, copySpan, EMPTY, toBytes, viewOf } from '../../data/bytes.js'
import { type Cell, cellsOf } from '../../data/cell.js'
import { type CellBatch, Slot } from '../../data/cell-batch.js'
import { Key } from '../../data/key.js'
import { Range } from '../../data/range.js'
import { type IteratorDefinition, type IteratorOptions, readOption } from '../definition.js'
import type { IteratorEnvironment } from '../iterator.js'
import { aroundMarkers, batchesOf, generated } from './generated.js'
import { checkBuffer, grouped } from './groups.js'
import { byteSize, CORE, USER } from './options.js'

type Depth = 'row' | 'family'
type Described = Omit<IteratorDefinition, 'create'>
type Factory<T> = (options: IteratorOptions, environment: IteratorEnvironment) => T

export interface RowEncoderDefinition extends Described {
  /** Gives the value that stands for a row's cells, or null to leave the row out. */
  encoder: Factory<(cells: Cell[]) => BytesLike | null>
}

const BUFFER_BYTES_DEFAULT = 32 * 1024 * 1024

/** The key is the row alone. A range that starts or ends inside a row gives that part of it. Adds `maxBufferSize`. */
export function defineRowEncoder({ encoder, ...described }: RowEncoderDefinition): IteratorDefinition {
  return defineEncoder(described, 'row', (options, environment) => {
    const encode = encoder(options, environment)
    return (row) => {
      const value = encode(cellsOf(row))
      return value === null ? undefined : toBytes(value)
    }
  })
}

function keyOf({ row, family }: Key, depth: Depth): Key {
  return new Key(depth === 'row' ? { row } : { row, family })
}

/** A seek to just after an emitted key goes on with the next group. */
function resumed(range: Range, depth: Depth): Range | undefined {
  const { start } = range
  if (!start || range.startInclusive || Key.compare(start, keyOf(start, depth)) !== 0) return range
  return range.intersect(new Range(start.following(depth), undefined))
}

function defineEncoder(
  described: Described,
  depth: Depth,
  encoder: Factory<(group: CellBatch) => BytesLike | undefined>,
): IteratorDefinition {
  return {
    ...described,
    options: [
      ...described.options,
      { name: 'maxBufferSize', help: `the largest ${depth} to hold in memory, default 32M` },
    ],
    create(source, options, environment) {
      const bytesMax = readOption(options, 'maxBufferSize', byteSize, BUFFER_BYTES_DEFAULT)
      const encode = encoder(options, environment)
      return aroundMarkers(source, environment, (live) => {
        const encoded = grouped(live(), depth, () => {
          let buffer = new BatchBuilder()
          return {
            add(part): void {
              buffer.addBatch(part)
              checkBuffer(buffer, depth, bytesMax)
            },
            close(first, output): void {
              const value = encode(buffer.build())
              if (value !== undefined) output.addKey(keyOf(first.key(0), depth), value)
              buffer = new BatchBuilder()
            },
          }
        })
        return generated(async function* (range, families) {
          const rest = resumed(range, depth)
          if (rest) yield* batchesOf(encoded, rest, families)
        })
      })
    },
  }
}

/** A count, then for each cell its fields from `firstField` on, with lengths, and the timestamp before the value. */
function encodeCells(cells: CellBatch, firstField: number): Buffer {
  const bytes = Buffer.allocUnsafe(4 + cells.payloadBytes() + cells.count * 24)
  const view = viewOf(bytes)
  let at = bytes.writeInt32BE(cells.count)
  for (let slots = 0; slots < cells.count * Slot.Count; slots += Slot.Count) {
    for (let field = firstField; field <= Slot.Value; field++) {
      if (field === Slot.Value) {
        at = bytes.writeInt32BE(cells.index[slots + Slot.TimeHigh]!, at)
        at = bytes.writeInt32BE(cells.index[slots + Slot.TimeLow]!, at)
      }
      const start = cells.index[slots + field]!
      const end = cells.index[slots + field + 1]!
      at = bytes.writeInt32BE(end - start, at)
      copySpan(cells.view, start, end, view, at)
      at += end - start
    }
  }
  return bytes.subarray(0, at)
}

export function decodeCells({ row, family, value }: Pick<Cell, 'row' | 'family' | 'value'>, depth: Depth): Cell[] {
  const malformed = (): Error => invalidArgument(`The value is not an encoded whole ${depth}`)
  let at = 0
  const take = (length: number): Buffer => {
    if (length > value.length - at) throw malformed()
    at += length
    return length === 0 ? EMPTY : value.subarray(at - length, at)
  }
  const field = (): Buffer => take(take(4).readUInt32BE())
  const cells = new BatchBuilder(value.length)
  for (let left = take(4).readUInt32BE(); left > 0; left--) {
    const column = { row, family: depth === 'row' ? field() : family, qualifier: field(), visibility: field() }
    cells.addKey(new Key({ ...column, timestamp: take(8).readBigInt64BE() }), field())
  }
  if (at < value.length) throw malformed()
  return cellsOf(cells.build())
}

export const ENCODING_ITERATORS: readonly IteratorDefinition[] = [
  defineEncoder(
    {
      className: `${USER}.WholeRowIterator`,
      shortName: 'wholerow',
      aliases: [`${CORE}.WholeRowIterator`],
      description: 'WholeRowIterator packs each row into one cell',
      options: [],
      undescribed: true,
    },
    'row',
    () => (cells) => encodeCells(cells, Slot.Family),
  ),
  {
    ...defineEncoder(
      {
        className: `${USER}.WholeColumnFamilyIterator`,
        shortName: 'wholefamily',
        defaultName: 'wholecolumnfamilyiterator',
        description: 'WholeColumnFamilyIterator packs each family of a row into one cell',
        options: [],
      },
      'family',
      () => (cells) => encodeCells(cells, Slot.Qualifier),
    ),
    // Accumulo's has no options, and scripts answer setiter by position.
    options: [{ name: 'maxBufferSize', help: 'the largest family to hold in memory, default 32M', unasked: true }],
  },
]
