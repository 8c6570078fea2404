// A part is escaped (00 as 01 01, and 01 as 01 02), which frees 00 to separate parts and keeps their order.
import { checked, immediate } from '../../base/call-checks.js'
import { invalidArgument } from '../../base/errors.js'
import { toBytes } from '../bytes.js'
import { cannotDecode, checkedCoder, type Lexicoder, lexicoder } from './lexicoder.js'

function join(parts: readonly Buffer[]): Buffer {
  const joined: number[] = []
  for (const part of parts) {
    for (const byte of part) {
      if (byte > 1) joined.push(byte)
      else joined.push(1, byte + 1)
    }
    joined.push(0)
  }
  joined.pop()
  return Buffer.from(joined)
}

function split(bytes: Uint8Array, what: string, count?: number): Buffer[] {
  const parts: number[][] = [[]]
  for (let at = 0; at < bytes.length; at++) {
    const byte = bytes[at]!
    if (byte === 0) parts.push([])
    else if (byte > 1) parts.at(-1)!.push(byte)
    else if (bytes[++at] === 1 || bytes[at] === 2) parts.at(-1)!.push(bytes[at]! - 1)
    else throw cannotDecode(bytes, what)
  }
  if (parts.length !== (count ?? parts.length)) throw cannotDecode(bytes, what)
  return parts.map((part) => Buffer.from(part))
}

function listOf<Value, Input>(element: Lexicoder<Value, Input>): Lexicoder<Value[], readonly Input[]> {
  return checkedCoder('list', {
    encode(values): Buffer {
      if (!Array.isArray(values) || values.length === 0)
        throw invalidArgument('A list to encode must be an array of at least one element')
      return join(values.map((value) => element.encode(value)))
    },
    decode: (bytes) => split(toBytes(bytes), 'list').map((part) => element.decode(part)),
  })
}

function pairOf<A, AInput, B, BInput>(
  first: Lexicoder<A, AInput>,
  second: Lexicoder<B, BInput>,
): Lexicoder<[A, B], readonly [AInput, BInput]> {
  return checkedCoder('pair', {
    encode(values): Buffer {
      if (!Array.isArray(values) || values.length !== 2)
        throw invalidArgument('A pair to encode must be an array of two elements')
      return join([first.encode(values[0]), second.encode(values[1])])
    },
    decode(bytes): [A, B] {
      const [a, b] = split(toBytes(bytes), 'pair', 2)
      return [first.decode(a!), second.decode(b!)]
    },
  })
}

function reverseOf<Value, Input>(inner: Lexicoder<Value, Input>): Lexicoder<Value, Input> {
  return checkedCoder('reverse', {
    encode: (value) => Buffer.from([...join([inner.encode(value)]), 0].map((byte) => byte ^ 0xff)),
    decode(bytes): Value {
      const [part, rest] = split(
        toBytes(bytes).map((byte) => byte ^ 0xff),
        'reversed value',
        2,
      )
      if (rest!.length > 0) throw cannotDecode(bytes, 'reversed value')
      return inner.decode(part!)
    },
  })
}

/** Sorts element by element. The empty list has no encoding. */
export const list: typeof listOf = checked('lexicoders.list', immediate({ element: lexicoder }), listOf)

export const pair: typeof pairOf = checked(
  'lexicoders.pair',
  immediate({ first: lexicoder, second: lexicoder }),
  pairOf,
)

/** Sorts the other way round. */
export const reverse: typeof reverseOf = checked('lexicoders.reverse', immediate({ inner: lexicoder }), reverseOf)
