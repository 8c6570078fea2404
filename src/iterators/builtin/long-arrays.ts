// The three ways in which a value holds an array of signed 64-bit integers.
import { invalidArgument } from '../../base/errors.js'
import { viewOf } from '../../data/bytes.js'
import { fromWords } from '../../data/timestamp.js'
import { encodeVLong, readVLong, vlongLength, type Words } from '../../data/varint.js'

export interface ArrayEncoding {
  /** Undefined when the value is no array in this encoding. */
  decode(value: Buffer): bigint[] | undefined
  encode(numbers: readonly bigint[]): Buffer
}

/** Undefined unless the text is a 64-bit integer with an optional sign. */
export function parseLong(text: string, radix = 10): bigint | undefined {
  if (!/^[+-]?[0-9a-z]+$/i.test(text)) return undefined
  const digits = text.replace(/^[+-]?0*/, '')
  if (digits.length > 64) return undefined
  let value = 0n
  for (const char of digits) {
    const digit = Number.parseInt(char, radix)
    if (Number.isNaN(digit)) return undefined
    value = value * BigInt(radix) + BigInt(digit)
  }
  if (text.startsWith('-')) value = -value
  return value === BigInt.asIntN(64, value) ? value : undefined
}

/** `type` is the option of that name. */
export function arrayEncoding(type: string): ArrayEncoding {
  if (type === 'STRING') return { decode: decodeDecimals, encode: (numbers) => Buffer.from(numbers.join(',')) }
  if (type === 'FIXEDLEN' || type === 'VARLEN') return counted(type === 'FIXEDLEN')
  throw invalidArgument(`${JSON.stringify(type)} is not STRING, FIXEDLEN or VARLEN`)
}

function decodeDecimals(value: Buffer): bigint[] | undefined {
  const elements = value.toString('latin1').split(',')
  while (value.length > 0 && elements.at(-1) === '') elements.pop()
  const numbers = elements.map((element) => parseLong(element || '0'))
  return numbers.every((number) => number !== undefined) ? numbers : undefined
}

function counted(fixed: boolean): ArrayEncoding {
  const words: Words = { high: 0, low: 0 }
  return {
    decode(value): bigint[] | undefined {
      const view = viewOf(value)
      let at = 0
      const next = (eightBytes: boolean): bigint | undefined => {
        const start = at
        if (start >= value.length) return undefined
        at += eightBytes ? 8 : vlongLength(view.getInt8(start))
        if (at > value.length) return undefined
        if (eightBytes) return view.getBigInt64(start)
        readVLong(view, start, words)
        return fromWords(words.high, words.low)
      }
      const count = next(false)
      if (count === undefined || count < 0n || count > value.length) return undefined
      const numbers = Array.from({ length: Number(count) }, () => next(fixed))
      return numbers.every((number) => number !== undefined) ? numbers : undefined
    },
    encode: (numbers) =>
      Buffer.concat([encodeVLong(BigInt(numbers.length)), ...numbers.map(fixed ? eightBytes : encodeVLong)]),
  }
}

function eightBytes(number: bigint): Buffer {
  const bytes = Buffer.allocUnsafe(8)
  bytes.writeBigInt64BE(number)
  return bytes
}
