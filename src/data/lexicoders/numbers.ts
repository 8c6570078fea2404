import { types } from 'node:util'
import { toBytes } from '../bytes.js'
import { cannotDecode, cannotEncode, checkedCoder, type Lexicoder } from './lexicoder.js'

const SIGN = 1n << 63n

function toBigInt(value: bigint | number): bigint {
  if (typeof value === 'bigint' || Number.isSafeInteger(value)) return BigInt(value)
  throw cannotEncode(value, 'a safe integer or a bigint')
}

function bytesOf(value: bigint, length: number): Buffer {
  return Buffer.from(
    BigInt.asUintN(length * 8, value)
      .toString(16)
      .padStart(length * 2, '0'),
    'hex',
  )
}

/** Counts up from `least`. Leading bytes that only repeat the top bit are dropped, and a first byte says how many. */
function fixedWidth(width: number, least: bigint, name: string): Lexicoder<bigint, bigint | number> {
  const greatest = least + (1n << BigInt(width * 8)) - 1n
  return {
    encode(input): Buffer {
      const value = toBigInt(input)
      if (value < least || value > greatest) throw cannotEncode(input, `an integer from ${least} to ${greatest}`)
      const bytes = bytesOf(value - least, width)
      const filler = bytes[0]! < 0x80 ? 0 : 0xff
      let dropped = 0
      while (bytes[dropped] === filler) dropped++
      return Buffer.from([filler === 0 ? width - dropped : width + dropped, ...bytes.subarray(dropped)])
    },
    decode(input): bigint {
      const bytes = toBytes(input)
      const first = bytes[0] ?? Number.NaN
      const dropped = Math.abs(first - width)
      if (bytes.length - 1 !== width - dropped) throw cannotDecode(bytes, name)
      return BigInt(`0x${(first > width ? 'ff' : '00').repeat(dropped)}${bytes.toString('hex', 1)}`) + least
    },
  }
}

function asNumber({ encode, decode }: Lexicoder<bigint, number>): Lexicoder<number> {
  return { encode, decode: (bytes) => Number(decode(bytes)) }
}

export const ulong: Lexicoder<bigint, bigint | number> = fixedWidth(8, 0n, 'unsigned long')
export const long: Lexicoder<bigint, bigint | number> = fixedWidth(8, -SIGN, 'long')
export const uinteger: Lexicoder<number> = asNumber(fixedWidth(4, 0n, 'unsigned integer'))
export const integer: Lexicoder<number> = asNumber(fixedWidth(4, -(1n << 31n), 'integer'))

/** -0 sorts before 0, and NaN after Infinity. */
export const double: Lexicoder<number> = {
  encode(value): Buffer {
    if (typeof value !== 'number') throw cannotEncode(value, 'a number')
    const bytes = Buffer.alloc(8)
    // A NaN's own bits vary with how it was made.
    if (Number.isNaN(value)) bytes.writeUInt16BE(0x7ff8)
    else bytes.writeDoubleBE(value)
    const bits = bytes.readBigInt64BE()
    return ulong.encode(bits < 0n ? ~bits : bits | SIGN)
  },
  decode(bytes): number {
    const bits = ulong.decode(bytes)
    return bytesOf(bits & SIGN ? bits ^ SIGN : ~bits, 8).readDoubleBE()
  },
}

export const date: Lexicoder<Date> = {
  encode(value): Buffer {
    if (!types.isDate(value) || Number.isNaN(value.getTime())) throw cannotEncode(value, 'a valid Date')
    return long.encode(value.getTime())
  },
  decode(bytes): Date {
    const value = new Date(Number(long.decode(bytes)))
    if (Number.isNaN(value.getTime())) throw cannotDecode(bytes, 'date within the range of Date')
    return value
  },
}

export const bigInteger: Lexicoder<bigint, bigint | number> = {
  encode(input): Buffer {
    const value = toBigInt(input)
    const length = ((value < 0n ? ~value : value).toString(2).length >> 3) + 1
    const bytes = Buffer.concat([bytesOf(BigInt(value < 0n ? -length : length), 4), bytesOf(value, length)])
    bytes[0]! ^= 0x80
    bytes[4]! ^= 0x80
    return bytes
  },
  decode(input): bigint {
    const bytes = Buffer.from(toBytes(input))
    const length = bytes.length - 4
    if (length < 1 || Math.abs(bytes.readUInt32BE() - 2 ** 31) !== length) throw cannotDecode(bytes, 'big integer')
    bytes[4]! ^= 0x80
    return BigInt.asIntN(length * 8, BigInt(`0x${bytes.toString('hex', 4)}`))
  },
}

for (const [name, coder] of Object.entries({ ulong, long, uinteger, integer, double, date, bigInteger }))
  checkedCoder(name, coder)
