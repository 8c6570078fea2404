// The values that the built-in iterators read and give.

import { checked, immediate } from '../../base/call-checks.js'
import { invalidArgument } from '../../base/errors.js'
import * as is from '../../base/value-checks.js'
import { type BytesLike, toBytes } from '../../data/bytes.js'
import type { Cell } from '../../data/cell.js'
import { ofWholeCell } from '../../data/key.js'
import { type CellOptions, Mutation } from '../../data/mutation.js'
import { arrayEncoding, parseLong } from '../../iterators/builtin/long-arrays.js'
import { DELETE_ROW } from '../../iterators/builtin/row-deleting.js'
import { decodeCells } from '../../iterators/builtin/row-encoding.js'
import type { NumberType } from './combiners.js'

type Decoder = (cell: Pick<Cell, 'row' | 'family' | 'value'>) => Cell[]

const cell = is.such('a cell', (given) => ['row', 'value'].every((name) => Buffer.isBuffer(Object(given)[name])))
const type = is.oneOf(['STRING', 'FIXEDLEN', 'VARLEN'] satisfies NumberType[])

export const decodeWholeRow: Decoder = checked<Decoder>('iterators.decodeWholeRow', immediate({ cell }), (whole) =>
  decodeCells(whole, 'row'),
)

export const decodeWholeFamily: Decoder = checked<Decoder>(
  'iterators.decodeWholeFamily',
  immediate({ cell }),
  (whole) => decodeCells(whole, 'family'),
)

/** Deletes a row of a table that has `rowDeleting`. */
export const deleteRow: (row: BytesLike, options?: Pick<CellOptions, 'timestamp'>) => Mutation = checked(
  'iterators.deleteRow',
  immediate({ row: is.bytes, options: is.options({ timestamp: is.numeric }, { tolerates: ofWholeCell }) }),
  (row: BytesLike, { timestamp }: Pick<CellOptions, 'timestamp'> = {}) =>
    new Mutation(row).put('', '', DELETE_ROW, { timestamp }),
)

export const encodeNumbers: (numbers: ReadonlyArray<number | bigint>, type: NumberType) => Buffer = checked(
  'iterators.encodeNumbers',
  immediate({ numbers: is.listOf(is.numeric), type }),
  (numbers: ReadonlyArray<number | bigint>, encoding: NumberType) => {
    const longs = numbers.map((number) => {
      const value = typeof number === 'bigint' || Number.isSafeInteger(number) ? parseLong(String(number)) : undefined
      if (value === undefined) throw invalidArgument(`${String(number)} is not a safe integer or a 64-bit bigint`)
      return value
    })
    return arrayEncoding(encoding).encode(longs)
  },
)

export const decodeNumbers: (value: BytesLike, type: NumberType) => bigint[] = checked(
  'iterators.decodeNumbers',
  immediate({ value: is.bytes, type }),
  (value: BytesLike, encoding: NumberType) => {
    const numbers = arrayEncoding(encoding).decode(toBytes(value))
    if (!numbers) throw invalidArgument(`The value is not in the ${encoding} encoding`)
    return numbers
  },
)

// One number is an array of one, without the count.

export const encodeNumber: (number: number | bigint, type: NumberType) => Buffer = checked(
  'iterators.encodeNumber',
  immediate({ number: is.numeric, type }),
  (number: number | bigint, encoding: NumberType) =>
    encodeNumbers([number], encoding).subarray(encoding === 'STRING' ? 0 : 1),
)

export const decodeNumber: (value: BytesLike, type: NumberType) => bigint = checked(
  'iterators.decodeNumber',
  immediate({ value: is.bytes, type }),
  (value: BytesLike, encoding: NumberType) => {
    const bytes = toBytes(value)
    const number =
      encoding === 'STRING'
        ? parseLong(bytes.toString())
        : decodeNumbers(Buffer.concat([Buffer.of(1), bytes]), encoding)[0]
    if (number === undefined) throw invalidArgument('The value is not a decimal 64-bit integer')
    return number
  },
)
