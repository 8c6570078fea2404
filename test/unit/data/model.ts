// Cells as plain objects, with one character for each byte, and an order written apart from the product's.
import fc from 'fast-check'
import { expect } from 'vitest'
import { BatchBuilder } from '../../../src/data/batch-builder.js'
import { type CellBatch, Flag, Slot } from '../../../src/data/cell-batch.js'
import { Key } from '../../../src/data/key.js'
import { Range } from '../../../src/data/range.js'

export interface PlainKey {
  row: string
  family: string
  qualifier: string
  visibility: string
  timestamp: bigint
  deleted: boolean
}

export interface PlainCell extends PlainKey {
  value: string
}

export const MAX = 2n ** 63n - 1n
export const MIN = -(2n ** 63n)

export const bytes = (text: string) => Buffer.from(text, 'latin1')

export function cell(row: string, parts: Partial<PlainCell> = {}): PlainCell {
  return { row, family: '', qualifier: '', visibility: '', timestamp: 1n, deleted: false, value: '', ...parts }
}

const order = <T>(a: T, b: T) => (a < b ? -1 : a > b ? 1 : 0)

export function compareColumn(a: PlainKey, b: PlainKey) {
  return (
    order(a.row, b.row) ||
    order(a.family, b.family) ||
    order(a.qualifier, b.qualifier) ||
    order(a.visibility, b.visibility)
  )
}

export function compare(a: PlainKey, b: PlainKey) {
  return compareColumn(a, b) || order(b.timestamp, a.timestamp) || order(b.deleted, a.deleted)
}

export function toKey({ row, family, qualifier, visibility, timestamp, deleted }: PlainKey) {
  const fields = { row: bytes(row), family: bytes(family), qualifier: bytes(qualifier), visibility: bytes(visibility) }
  return new Key({ ...fields, timestamp, deleted })
}

export const within = (cells: PlainCell[], range: Range) => cells.filter((each) => range.contains(toKey(each)))

export function pack(cells: readonly PlainCell[]) {
  const builder = new BatchBuilder()
  for (const each of cells) builder.addKey(toKey(each), bytes(each.value))
  return builder.build()
}

export function unpack(batch: CellBatch): PlainCell[] {
  return Array.from({ length: batch.count }, (_, at) => ({
    row: batch.text(at, Slot.Row, 'latin1'),
    family: batch.text(at, Slot.Family, 'latin1'),
    qualifier: batch.text(at, Slot.Qualifier, 'latin1'),
    visibility: batch.text(at, Slot.Visibility, 'latin1'),
    timestamp: batch.timestamp(at),
    deleted: batch.has(at, Flag.Deleted),
    value: batch.text(at, Slot.Value, 'latin1'),
  }))
}

export const failure = (code: string, message: string | RegExp) =>
  expect.objectContaining({
    code,
    message: typeof message === 'string' ? expect.stringContaining(message) : expect.stringMatching(message),
  })

const arbTail = (maxLength: number) => fc.string({ unit: fc.constantFrom('\0', 'a', '\x80', '\xff'), maxLength })

/** Often equal, often a prefix of another, and differing at every offset within a word. */
export const arbField = fc
  .tuple(fc.constantFrom('', '', '', 'aaa', 'row_0000', 'row_0000000\0\0'), arbTail(3))
  .map(([head, tail]) => head + tail)

const arbTimestamp = fc.oneof(
  fc.bigInt(-1n, 3n),
  fc.constantFrom(MIN, MIN + 1n, -(2n ** 32n), 2n ** 31n - 1n, 2n ** 31n, 2n ** 32n - 1n, 2n ** 32n, MAX - 1n, MAX),
)

export function arbCellOf(fields: Partial<Record<keyof PlainCell, fc.Arbitrary<unknown>>> = {}) {
  const deleted = fc.nat(5).map((roll) => roll === 5)
  const defaults = { row: arbField, family: arbTail(1), qualifier: arbTail(1), visibility: arbTail(1) }
  const model = { ...defaults, timestamp: arbTimestamp, deleted, value: fc.nat(999).map(String), ...fields }
  return fc.record(model, { noNullPrototype: true }) as fc.Arbitrary<PlainCell>
}

/** Few columns, so that versions, equal keys and deletes meet. */
const arbCrowdedCell = arbCellOf({
  row: fc.constantFrom('', 'r', 'r\0'),
  family: fc.constantFrom('', 'f'),
  qualifier: fc.constantFrom('', 'f'),
  visibility: fc.constant(''),
})

export const arbCell = fc.oneof(arbCellOf(), arbCrowdedCell)

export function arbRangeOf(keys: fc.Arbitrary<PlainKey>) {
  const bound = fc.option(keys, { nil: undefined, freq: 3 })
  return fc.tuple(bound, bound, fc.boolean(), fc.boolean()).map(([a, b, startInclusive, endInclusive]) => {
    const [start, end] = a && b && compare(a, b) > 0 ? [b, a] : [a, b]
    return new Range(start && toKey(start), end && toKey(end), { startInclusive, endInclusive })
  })
}

export const arbRange = arbRangeOf(arbCell)
