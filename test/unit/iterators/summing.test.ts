import fc from 'fast-check'
import { expect, test } from 'vitest'
import { encodeVLong } from '../../../src/data/varint.js'
import { compactionStack } from '../../../src/iterators/stack.js'
import { cell, failure, MAX, MIN } from '../data/model.js'
import { arbCuts, environment, read, setting, sourceOf } from './harness.js'

const ENCODINGS = {
  STRING: String,
  FIXEDLEN: (n) => Buffer.from(BigInt.asUintN(64, n).toString(16).padStart(16, '0'), 'hex').toString('latin1'),
  VARLEN: (n) => encodeVLong(n).toString('latin1'),
}

async function run(cells, options, { cuts = [1000], scope = 'scan', full = false } = {}) {
  const iterators = [setting('sum', 10, options)]
  const stack = compactionStack({ sources: [sourceOf(cells, cuts)], iterators, environment: environment(scope, full) })
  return (await read(stack)).map((each) => each.value)
}

function clamp(n: bigint) {
  if (n > MAX) return MAX
  if (n < MIN) return MIN
  return n
}

const versions = (values: string[]) => values.map((value) => cell('r', { value }))

test.each(Object.keys(ENCODINGS))('%s sums saturate after each addition, newest first', async (type) => {
  const arbEdge = fc.constantFrom(0n, 2n ** 31n, 2n ** 32n, 2n ** 53n, MAX - 2n)
  const arbNear = fc
    .tuple(arbEdge, fc.bigInt(-2n, 2n), fc.constantFrom(1n, -1n))
    .map(([n, by, sign]) => (n + by) * sign)
  const arbLong = fc.oneof(arbNear, fc.bigInt(MIN, MAX), fc.bigInt(-300n, 300n), fc.constant(MIN))
  await fc.assert(
    fc.asyncProperty(fc.array(arbLong, { minLength: 1, maxLength: 5 }), arbCuts, async (terms, cuts) => {
      const sum = terms.reduce((total, n) => clamp(total + n), 0n)
      const output = await run(versions(terms.map(ENCODINGS[type])), { all: 'true', type }, { cuts })
      expect(output).toEqual([ENCODINGS[type](sum)])
    }),
    { numRuns: 500 },
  )
})

test.each([
  ['STRING', '007', '7'],
  ['STRING', '+5', '5'],
  ['STRING', '-0', '0'],
  ['STRING', `-${'0'.repeat(30)}9223372036854775808`, '-9223372036854775808'],
  ['FIXEDLEN', '\0\0\0\0\0\0\x01\x2cmore', '\0\0\0\0\0\0\x01\x2c'],
  ['VARLEN', '\x8e\x01\x2cmore', '\x8e\x01\x2c'],
])('a single %s value %j is reduced too', async (type, value, expected) => {
  expect(await run(versions([value]), { all: 'true', type })).toEqual([expected])
})

test.each([
  ...['', '-', ' 1', '1.0', '0x1', '--1', String(MAX + 1n), String(MIN - 1n), '1'.repeat(30)].map((v) => ['STRING', v]),
  ['FIXEDLEN', '1234567'],
  ['VARLEN', ''],
  ['VARLEN', '\x8e\x01'],
])('the %s value %j fails, or is skipped when lossy', async (type, value) => {
  const cells = [cell('a', { value }), ...versions([value, ENCODINGS[type](3n)])]
  await expect(run(cells, { all: 'true', type })).rejects.toEqual(failure('ITERATOR_FAILED', `not a ${type} number`))
  expect(await run(cells, { all: 'true', type, lossy: 'true' })).toEqual([0n, 3n].map(ENCODINGS[type]))
})

test('columns are named in the escaped list form', async () => {
  const twice = (family, qualifier) => versions(['1', '2']).map((each) => ({ ...each, family, qualifier }))
  const cells = [twice('a.b', 'x y'), twice('a.b', 'z'), twice('f', 'q'), twice('g', ''), twice('\xff', '')].flat()
  const output = await run(cells, { columns: 'a%2eb:x%20y,f:,%FF', type: 'STRING' })
  expect(output).toEqual(['3', '1', '2', '3', '1', '2', '3'])
})

test.each([
  ['scan', false, ['3']],
  ['minc', false, ['3']],
  ['majc', false, ['1', '2']],
  ['majc', true, ['3']],
])('reduceOnFullCompactionOnly in %s, full: %s', async (scope, full, expected) => {
  const options = { all: 'true', type: 'STRING', reduceOnFullCompactionOnly: 'true' }
  expect(await run(versions(['1', '2']), options, { scope, full })).toEqual(expected)
})

test.each(Object.keys(ENCODINGS))('%s columns that are passed on unfolded get what folding gives', async (type) => {
  const arbValue = fc.oneof(
    fc.oneof(fc.bigInt(MIN, MAX), fc.bigInt(-300n, 300n)).map(ENCODINGS[type]),
    fc.string({ unit: fc.constantFrom('0', '7', '-', '+', 'x', '\x8f', '\x87', '\0', '999999999'), maxLength: 4 }),
  )
  const arbCells = fc.array(fc.tuple(fc.nat(15), arbValue), { maxLength: 20, size: 'max' })
  await fc.assert(
    fc.asyncProperty(arbCells, fc.constantFrom('sum', 'min', 'max'), arbCuts, async (written, className, cuts) => {
      const cells = written.map(([row, value]) => cell(`r${row}`, { value }))
      const iterators = [setting(className, 10, { all: 'true', type, lossy: 'true' })]
      const combine = (sizes: number[]) =>
        read(compactionStack({ sources: [sourceOf(cells, sizes)], iterators, environment: environment() }))
      // The last cell of a batch is always folded, since its column may go on.
      expect(await combine(cuts)).toEqual(await combine([1]))
    }),
  )
})
