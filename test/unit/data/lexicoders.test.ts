import { readFileSync } from 'node:fs'
import fc from 'fast-check'
import { expect, test } from 'vitest'
import * as lexicoders from '../../../src/data/lexicoders/index.js'
import { failure } from './model.js'

// Keyed by a lexicoder and then those that it wraps. Numbers are decimal text, and dates are milliseconds.
const vectors = JSON.parse(readFileSync(new URL('lexicoder-vectors.json', import.meta.url), 'utf8'))
const BY_NAME = { ...lexicoders }
const date = (text) => new Date(Number(text))
const READ = {
  ulong: BigInt,
  long: BigInt,
  bigInteger: BigInt,
  integer: Number,
  uinteger: Number,
  double: Number,
  date,
}
const read = (kind, text) => (READ[kind] ?? String)(text)

test.each(Object.keys(vectors))("%s has Accumulo's bytes", (name) => {
  const [outer, ...inner] = name.split(' ')
  const coder = inner.length > 0 ? BY_NAME[outer](...inner.map((kind) => BY_NAME[kind])) : BY_NAME[outer]
  for (const { value, hex } of vectors[name]) {
    const typed = Array.isArray(value)
      ? value.map((part, at) => read(inner[at] ?? inner[0], part))
      : read(inner[0] ?? outer, value)
    expect(coder.encode(typed).toString('hex')).toBe(hex)
    expect(coder.decode(Buffer.from(hex, 'hex'))).toEqual(typed)
  }
})

const natural = (a, b) => (a < b ? -1 : a > b ? 1 : 0)
const each = (compare) => (a, b) =>
  a
    .slice(0, b.length)
    .map((x, at) => compare(x, b[at]))
    .find(Boolean) ?? natural(a.length, b.length)
const by = (part, compare) => (a, b) => compare(part(a), part(b))
const halves = (id) =>
  [id.slice(0, 18), id.slice(19)].map((half) => BigInt.asIntN(64, BigInt(`0x${half.replaceAll('-', '')}`)))
const bits = (width, signed) =>
  fc
    .tuple(fc.bigInt(-(2n ** 70n), 2n ** 70n), fc.bigInt(0n, 70n))
    .map(([value, shift]) => (signed ? BigInt.asIntN : BigInt.asUintN)(width, value >> shift))
const arbBytes = fc.array(fc.constantFrom(0, 1, 2, 254, 255), { maxLength: 3 }).map((bytes) => Buffer.from(bytes))
const { bytes, list, pair, reverse } = lexicoders

test.each([
  ['ulong', lexicoders.ulong, bits(64, false), natural],
  ['long', lexicoders.long, bits(64, true), natural],
  ['uinteger', lexicoders.uinteger, bits(32, false).map(Number), natural],
  ['integer', lexicoders.integer, bits(32, true).map(Number), natural],
  ['bigInteger', lexicoders.bigInteger, bits(80, true), natural],
  ['double', lexicoders.double, fc.double(), by((x) => [Number.isNaN(x), x, !Object.is(x, -0)], each(natural))],
  ['date', lexicoders.date, fc.date({ noInvalidDate: true }), natural],
  ['uuid', lexicoders.uuid, fc.uuid(), by(halves, each(natural))],
  [
    'string',
    lexicoders.string,
    fc.string({ unit: 'binary' }),
    by((text) => [...text].map((char) => char.codePointAt(0)), each(natural)),
  ],
  ['list', list(bytes), fc.array(arbBytes, { minLength: 1, maxLength: 3 }), each(Buffer.compare)],
  [
    'pair',
    pair(bytes, reverse(bytes)),
    fc.tuple(arbBytes, arbBytes),
    (a, b) => Buffer.compare(a[0], b[0]) || Buffer.compare(b[1], a[1]),
  ],
  ['reverse', reverse(bytes), arbBytes, (a, b) => Buffer.compare(b, a)],
])('%s keeps order and decodes what it encoded', (_, coder, values, compare) => {
  fc.assert(
    fc.property(values, values, (a, b) => {
      expect(coder.decode(coder.encode(a))).toEqual(a)
      expect(Buffer.compare(coder.encode(a), coder.encode(b))).toBe(compare(a, b))
    }),
  )
})

test.each([
  [() => lexicoders.integer.encode(2 ** 31), 'to 2147483647'],
  [() => lexicoders.ulong.encode(-1), 'from 0'],
  [() => lexicoders.long.encode(1.5), 'safe integer'],
  [() => lexicoders.date.encode(new Date(Number.NaN)), 'valid Date'],
  [() => lexicoders.string.encode('\ud800'), 'surrogate'],
  [() => lexicoders.uuid.encode('abc'), 'UUID'],
  [() => list(bytes).encode([]), 'at least one'],
  [() => lexicoders.long.decode(Buffer.of()), 'not an encoded long'],
  [() => lexicoders.long.decode(Buffer.of(2, 1)), 'not an encoded long'],
  [() => lexicoders.bigInteger.decode(Buffer.of(0x80, 0, 0, 2, 1)), 'big integer'],
  [() => pair(bytes, bytes).decode(Buffer.of(5)), 'pair'],
  [() => list(bytes).decode(Buffer.of(1)), 'list'],
  [() => reverse(bytes).decode(Buffer.of(5)), 'reversed'],
])('bad input %# is refused', (call, message) => {
  expect(call).toThrow(failure('INVALID_ARGUMENT', message))
})
