import fc from 'fast-check'
import { expect, test } from 'vitest'
import * as build from '../../../src/client/iterator-builders/index.js'
import { Key } from '../../../src/data/key.js'
import { Range } from '../../../src/data/range.js'
import { iteratorDefinition } from '../../../src/iterators/registry.js'
import { selectFamilies } from '../../../src/iterators/selection.js'
import { defineRowEncoder, defineRowFilter, defineTransformer } from '../../../src/plugin.js'
import { adaptIterator } from '../../../src/plugins/iterator-adapter.js'
import { arbCellOf, arbRange, bytes, cell, compare, failure, MAX } from '../data/model.js'
import { arbCuts, environment, expectRanges, read, setting, sourceOf } from './harness.js'

const create = ({ className, options }, cells, scope = 'scan', full = false) =>
  iteratorDefinition(className).create(() => selectFamilies(sourceOf(cells)()), options, environment(scope, full))
const values = async (chosen, ...texts) =>
  (
    await read(
      create(
        chosen,
        texts.map((value) => cell('r', { value })),
      ),
    )
  ).map(({ value }) => value)
const latin1 = (hex) => Buffer.from(hex, 'hex').toString('latin1')
const all = { all: true } as const

test.each([
  [build.decimalSum(all), ['1.50', '2'], '3.50'],
  [build.decimalSum(all), ['1e3', '2E+3'], '3E+3'],
  [build.decimalSum(all), ['0.00000012'], '1.2E-7'],
  [build.decimalSum(all), ['-.000001'], '-0.000001'],
  [build.decimalMax({ ...all, lossy: true }), ['2.0', '1e999999999', '2', 'x'], '2.0'],
  [build.max({ ...all, type: 'STRING', lossy: true }), ['x'], '-9223372036854775808'],
  [build.min({ ...all, type: 'STRING', lossy: true }), [''], `${MAX}`],
  [build.sumArray({ ...all, type: 'STRING' }), [',2,,', '', `1,${MAX}`], `1,${MAX}`],
  [build.sumArray({ ...all, type: 'VARLEN' }), ['0101', '02008e012c'].map(latin1), latin1('02018e012c')],
  [build.stats({ ...all, radix: 16 }), ['a', '1,ff,100,2'], '1,ff,10a,3'],
  [
    build.aggregate({ columns: [['', 'LongSummation']] }),
    ['7fffffffffffffff', '0000000000000001'].map(latin1),
    latin1('8000000000000000'),
  ],
  [build.aggregate({ columns: [['', 'NumSummation']] }), ['8e012c', '01'].map(latin1), latin1('8e012d')],
  [build.regex({ value: '\u00e9', encoding: 'ISO-8859-1' }), ['\xe9', '\xc3\xa9'], '\xe9'],
  [build.regex({ value: '[\\[&]\\Q[[\\E' }), ['[[[', 'a[['], '[[['],
])('%j turns %j into %j', async (chosen, texts, expected) => {
  expect(await values(chosen, ...texts)).toEqual([expected])
})

test('numbers have the documented bytes', () => {
  for (const [type, hex] of [
    ['STRING', '333030'],
    ['FIXEDLEN', '000000000000012c'],
    ['VARLEN', '8e012c'],
  ]) {
    expect(build.encodeNumber(300, type).toString('hex')).toBe(hex)
    expect(build.decodeNumber(Buffer.from(hex, 'hex'), type)).toBe(300n)
    expect(build.decodeNumbers(build.encodeNumbers([-1, MAX], type), type)).toEqual([-1n, MAX])
  }
})

test('builders encode options as Accumulo does', () => {
  expect(build.sum({ columns: [{ family: 'a.b', qualifier: 'x y' }], type: 'STRING' }).options.columns).toBe(
    'a%2eb:x%20y',
  )
  expect(build.visibility({ authorizations: ['b', 'a'] }).options).toEqual({ auths: '!AUTH1:YQ==,Yg==' })
  expect(build.intersect({ terms: ['a'], without: ['bc'] }).options).toEqual({
    columnFamilies: 'YQ==\nYmM=\n',
    notFlag: 'AAE=',
  })
  expect(build.columnAgeOff({ ttlMs: [['name', 5]] })).toMatchObject({ name: 'colageoff', options: { 'name:': '5' } })
})

test.each(['19990101000000GMT', '19981231190000EST', '19990101013000+0130', '19981231230000GMT-01:00'])(
  '%s is a time',
  async (date) => {
    const cells = [-1n, 0n, 1n].map((offset) => cell('r', { timestamp: 915148800000n + offset }))
    expect(await read(create(setting('tsfilter', 1, { start: date, end: date }), cells))).toEqual([cells[1]])
  },
)

test.each([
  [() => build.regex({ row: '(a)\\1' }), 'back-references'],
  [() => build.regex({ row: 'a(?=b)' }), 'look-around'],
  [() => build.regex({ row: 'a*+' }), 'possessive'],
  [() => build.regex({ row: '[a-z&&[^b]]' }), 'intersected'],
  [() => build.regex({ row: 'a'.repeat(2049) }), 'at most 2048'],
  [() => build.regex({ row: '.{1000}'.repeat(5) }), 'instructions'],
  [() => build.regex({ row: `(${'a'.repeat(2000)}){1000}` }), 'instructions'],
  [() => build.regex({ row: /a/ }), 'must be a string'],
  [() => build.regex({ encoding: 'Klingon' }), 'encoding is invalid'],
  [() => build.ageOff({ ttlMs: 1.5 }), 'ttl is invalid'],
  [() => build.timestamps({}), 'start, end or both'],
  [() => build.sum({ columns: [], type: 'STRING' }), 'columns needs a value'],
  [() => build.sum({ columns: [{ family: 'f', qualifier: '' }], type: 'STRING' }), 'empty qualifier'],
  [() => build.intersect({ terms: [], without: ['a'] }), 'at least one'],
  [() => build.aggregate({ columns: [['f', 'constructor']] }), 'is not one of'],
  [() => create(setting('tsfilter', 1, { start: '1000' }), []), 'LONG1000'],
  [() => create(setting('tsfilter', 1, { start: '19990231000000GMT' }), []), 'LONG1000'],
  [() => create(setting('intersect', 1, { columnFamilies: 'YQ==', notFlag: 'AQ==' }), []), 'not be negated'],
  [
    () => build.decodeWholeRow({ row: bytes('r'), family: bytes(''), value: bytes('\0\0\0\x01') }),
    'not an encoded whole row',
  ],
])('bad setting %# is refused', (call, message) => {
  expect(call).toThrow(failure('INVALID_ARGUMENT', message))
})

test('whole rows and families decode, and their size is bounded', async () => {
  const cells = [cell('r', { family: 'f', qualifier: 'q', visibility: 'x', timestamp: -5n, value: 'v' })]
  for (const [builder, decode] of [
    [build.wholeRow, build.decodeWholeRow],
    [build.wholeFamily, build.decodeWholeFamily],
  ]) {
    const [{ row, family, value }] = await read(create(builder(), cells))
    const decoded = decode({ row: bytes(row), family: bytes(family), value: bytes(value) })
    expect(decoded.map((one) => `${one.key} ${one.value}`)).toEqual(['r f:q [x] -5 v'])
    await expect(read(create(builder({ maxBufferSize: 10 }), cells))).rejects.toThrow('raise maxBufferSize')
  }
})

test('a row marker reaches the families that are read without it', async () => {
  const onlyF = { families: [bytes('f')], include: true }
  const [old, young] = [1n, 9n].map((timestamp) => cell('r', { family: 'f', timestamp }))
  const marked = (value) => [cell('r', { value, timestamp: 5n }), old, young]
  expect(await read(create(build.rowDeleting(), marked('DEL_ROW'), 'majc', true), Range.all(), onlyF)).toEqual([young])
  const large = create(build.largeRows({ maxColumns: 1 }), [old, young], 'majc', true)
  expect(await read(large, Range.all(), onlyF)).toEqual([])
  expect(await read(large, Range.all(), { ...onlyF, include: false })).toEqual([
    cell('r', { timestamp: MAX, value: 'SUPPRESS_ROW' }),
  ])
})

const adapt = (plugin) => adaptIterator('test.Mine', plugin)
const swap = ({ key, value }) => [{ key: new Key({ ...key, family: key.qualifier, qualifier: key.family }), value }]
const swapping = (keeps) => adapt(defineTransformer({ keeps, create: () => swap }))

test.each([
  ['a row filter', defineRowFilter, 'not true or false'],
  ['a row encoder', defineRowEncoder, 'not undefined'],
  ['a transformer', defineTransformer, 'It gave undefined, not a list of entries'],
])('a forgotten return in %s fails, and drops nothing', async (_, define, message) => {
  const forgetful = adapt(define({ create: () => () => undefined }))
  await expect(read(forgetful.create(sourceOf([cell('r')]), {}, environment('majc', true)))).rejects.toThrow(message)
})

test('the helpers for plug-ins are the same whatever the batches and seeks', async () => {
  const arbCells = fc.array(
    arbCellOf({ row: fc.constantFrom('', 'r', 'r\0'), visibility: fc.constant(''), deleted: fc.constant(false) }),
  )
  const isBig = (value) => Number(value) > 700
  const holdsBig = async (row) => {
    for await (const { value } of row) if (isBig(`${value}`)) return true
    return false
  }
  const filter = adapt(defineRowFilter({ create: () => holdsBig }))
  const encoder = adapt(defineRowEncoder({ create: () => (row) => (row.length > 1 ? `${row.length}` : null) }))
  await fc.assert(
    fc.asyncProperty(arbCells, arbCuts, fc.array(arbRange, { maxLength: 3 }), async (unsorted, cuts, ranges) => {
      const cells = unsorted.toSorted(compare)
      const make = (definition) => definition.create(sourceOf(cells, cuts), {}, environment())
      const rowOf = (row) => cells.filter((one) => one.row === row)
      await expectRanges(
        make(filter),
        ranges,
        cells.filter(({ row }) => rowOf(row).some(({ value }) => isBig(value))),
      )
      await expectRanges(
        make(swapping('row')),
        ranges,
        cells.map((one) => ({ ...one, family: one.qualifier, qualifier: one.family })).sort(compare),
      )
      const counts = ['', 'r', 'r\0'].map((row) => cell(row, { timestamp: MAX, value: `${rowOf(row).length}` }))
      await expectRanges(
        make(encoder),
        [Range.exact('r')],
        counts.filter(({ value }) => Number(value) > 1),
      )
    }),
    { numRuns: Number(process.env.MORAINE_ITERATOR_RUNS ?? 30) },
  )
})

test('a transformer is held to its prefix, its buffer and the authorizations', async () => {
  const run = (keeps, options) =>
    read(swapping(keeps).create(sourceOf([cell('r', { family: 'f', visibility: 'x' })]), options, environment()))
  await expect(run('family', {})).rejects.toThrow('keep every field up to the family')
  await expect(run('row', { maxBufferSize: '8' })).rejects.toThrow('larger than the 8 bytes')
  expect(await run('row', { authorizations: 'y' })).toEqual([])
  expect(await run('row', { authorizations: 'x,y' })).toHaveLength(1)
})
