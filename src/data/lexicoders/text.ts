import { type BytesLike, copyBytes, toBytes } from '../bytes.js'
import { cannotDecode, cannotEncode, checkedCoder, type Lexicoder } from './lexicoder.js'

const UUID = /^[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$/i

/** UTF-8, which sorts by code point. */
export const string: Lexicoder<string> = {
  encode(value): Buffer {
    if (typeof value !== 'string' || /\p{Surrogate}/u.test(value))
      throw cannotEncode(value, 'a string with no lone surrogate')
    return Buffer.from(value)
  },
  decode: (encoded) => toBytes(encoded).toString(),
}

export const bytes: Lexicoder<Buffer, BytesLike> = { encode: copyBytes, decode: copyBytes }

function flipSigns(halves: Buffer): Buffer {
  halves[0]! ^= 0x80
  halves[8]! ^= 0x80
  return halves
}

/** Sorts as Java does, by two signed halves, and not as the text does. */
export const uuid: Lexicoder<string> = {
  encode(value): Buffer {
    if (typeof value !== 'string' || !UUID.test(value)) throw cannotEncode(value, 'a UUID with hyphens')
    return flipSigns(Buffer.from(value.replaceAll('-', ''), 'hex'))
  },
  decode(encoded): string {
    if (encoded.length !== 16) throw cannotDecode(encoded, 'UUID')
    return flipSigns(Buffer.from(encoded))
      .toString('hex')
      .replace(/^(.{8})(.{4})(.{4})(.{4})/, '$1-$2-$3-$4-')
  },
}

for (const [name, coder] of Object.entries({ string, bytes, uuid })) checkedCoder(name, coder)
