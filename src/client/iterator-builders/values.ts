// The values that the built-in iterators read and give.
import { invalidArgument } from '../../base/errors.js'
import { type BytesLike, toBytes } from '../../data/bytes.js'
import type { Cell } from '../../data/cell.js'
import { type CellOptions, Mutation } from '../../data/mutation.js'
import { arrayEncoding, parseLong } from '../../iterators/builtin/long-arrays.js'
import { DELETE_ROW } from '../../iterators/builtin/row-deleting.js'
import { decodeCells } from '../../iterators/builtin/row-encoding.js'
import type { NumberType } from './combiners.js'

export function decodeWholeRow(cell: Pick<Cell, 'row' | 'family' | 'value'>): Cell[] {
  return decodeCells(cell, 'row')
}

export function decodeWholeFamily(cell: Pick<Cell, 'row' | 'family' | 'value'>): Cell[] {
  return decodeCells(cell, 'family')
}

/** Deletes a row of a table that has `rowDeleting`. */
export function deleteRow(row: BytesLike, { timestamp }: Pick<CellOptions, 'timestamp'> = {}): Mutation {
  return new Mutation(row).put('', '', DELETE_ROW, { timestamp })
}

export function encodeNumbers(numbers: ReadonlyArray<number | bigint>, type: NumberType): Buffer {
  const longs = numbers.map((number) => {
    const value = typeof number === 'bigint' || Number.isSafeInteger(number) ? parseLong(String(number)) : undefined
    if (value === undefined) throw invalidArgument(`${String(number)} is not a safe integer or a 64-bit bigint`)
    return value
  })
  return arrayEncoding(type).encode(longs)
}

export function decodeNumbers(value: BytesLike, type: NumberType): bigint[] {
  const numbers = arrayEncoding(type).decode(toBytes(value))
  if (!numbers) throw invalidArgument(`The value is not in the ${type} encoding`)
  return numbers
}

// One number is an array of one, without the count.

export function encodeNumber(number: number | bigint, type: NumberType): Buffer {
  return encodeNumbers([number], type).subarray(type === 'STRING' ? 0 : 1)
}

export function decodeNumber(value: BytesLike, type: NumberType): bigint {
  const bytes = toBytes(value)
  const number =
    type === 'STRING' ? parseLong(bytes.toString()) : decodeNumbers(Buffer.concat([Buffer.of(1), bytes]), type)[0]
  if (number === undefined) throw invalidArgument('The value is not a decimal 64-bit integer')
  return number
}
