// A part is escaped (00 as 01 01, and 01 as 01 02), which frees 00 to separate parts and keeps their order.
import { checked, checkMethods, immediate, repeated } from '../../base/call-checks.js'
import { invalidArgument } from '../../base/errors.js'
import * as is from '../../base/value-checks.js'
import { toBytes } from '../bytes.js'
import { Range, type RangeBounds } from '../range.js'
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

export interface PartBounds<Input> extends RangeBounds {
  /** In the order in which the part's lexicoder sorts. A missing end is open. */
  readonly start?: Input | undefined
  readonly end?: Input | undefined
}

/** `[]`, `[A]`, `[A, B]` and so on. */
export type Leading<Parts extends readonly unknown[]> = Parts extends readonly [...infer Earlier, unknown]
  ? Readonly<Parts> | Leading<Earlier>
  : readonly []

export interface TupleLexicoder<Values extends unknown[], Inputs extends readonly unknown[]>
  extends Lexicoder<Values, Readonly<Inputs>> {
  /** The rows whose first parts are exactly these. `next` bounds the part after them. */
  range<const Given extends Leading<Inputs>>(leading: Given, next?: PartBounds<Inputs[Given['length']]>): Range
}

export type AnyLexicoder = Lexicoder<unknown, never>
export type ValueOf<Coder> = Coder extends Lexicoder<infer Value, never> ? Value : never
export type InputOf<Coder> = Coder extends Lexicoder<unknown, infer Input> ? Input : never

export const partBounds: is.Check = is.options<PartBounds<unknown>>({
  start: is.anything,
  end: is.anything,
  startInclusive: is.flag,
  endInclusive: is.flag,
})

function tupleOf<const Parts extends readonly [AnyLexicoder, ...AnyLexicoder[]]>(
  ...parts: Parts
): TupleLexicoder<{ -readonly [At in keyof Parts]: ValueOf<Parts[At]> }, { [At in keyof Parts]: InputOf<Parts[At]> }> {
  const joined = (values: readonly unknown[]): Buffer =>
    join(Array.from(values, (value, at) => parts[at]!.encode(value as never)))
  // A tuple that begins with these parts is followed by 00 or by nothing. A longer last part is followed by 01 or more.
  const past = (values: readonly unknown[]): Buffer => Buffer.concat([joined(values), Buffer.of(1)])
  const coder: TupleLexicoder<unknown[], unknown[]> = {
    encode(values): Buffer {
      if (Array.isArray(values) && values.length === parts.length) return joined(values)
      throw invalidArgument(`A tuple to encode must be an array of ${parts.length}. For fewer, use its range`)
    },
    decode: (bytes) => split(toBytes(bytes), 'tuple', parts.length).map((part, at) => parts[at]!.decode(part)),
    range(
      leading: readonly unknown[],
      { start, end, startInclusive = true, endInclusive = true }: PartBounds<unknown> = {},
    ): Range {
      if (leading.length + Number(start !== undefined || end !== undefined) > parts.length)
        throw invalidArgument(`The tuple has only ${parts.length} parts`)
      const [first, last] = leading.length === 0 ? [] : [joined(leading), past(leading)]
      const from = start === undefined ? first : (startInclusive ? joined : past)([...leading, start])
      const to = end === undefined ? last : (endInclusive ? past : joined)([...leading, end])
      if (
        start !== undefined &&
        end !== undefined &&
        joined([...leading, start]).compare(joined([...leading, end])) > 0
      )
        throw invalidArgument('The range ends before its start, in the order of that part')
      return Range.rows(from && to && from.compare(to) > 0 ? to : from, to, { endInclusive: false })
    },
  }
  checkMethods('lexicoders.tuple', coder, { range: immediate({ leading: is.listOf(is.anything), next: partBounds }) })
  return checkedCoder('tuple', coder) as never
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

/** Sorts by the first part, then by the second, and so on. With two parts, its bytes are those of `pair`. */
export const tuple: typeof tupleOf = checked('lexicoders.tuple', repeated('parts', lexicoder), tupleOf)

/** Sorts the other way round. */
export const reverse: typeof reverseOf = checked('lexicoders.reverse', immediate({ inner: lexicoder }), reverseOf)
