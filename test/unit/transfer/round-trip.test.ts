import { parse } from 'csv-parse/sync'
import fc from 'fast-check'
import { expect, it } from 'vitest'
import { Mutation } from '../../../src/index.js'
import { useStore } from './support.js'

const store = useStore()

const pieces = [
  "'",
  '=',
  '-',
  '5',
  '@',
  ' ',
  '\\',
  'x41',
  '\\x41',
  '"',
  ',',
  ';',
  '\t',
  '\r',
  '\n',
  '\0',
  '\x9b',
  '＝',
  'é',
  '😀',
  '\uFEFF',
  '\uFFFD',
]
const bytes = fc.oneof(
  fc.uint8Array({ maxLength: 6 }),
  fc.string({ unit: fc.constantFrom(...pieces), maxLength: 5 }).map((text) => Buffer.from(text)),
)
const column = fc.tuple(bytes, bytes, bytes, fc.constantFrom('', 'a', 'a&"b"'))
const timestamp = fc.oneof(fc.constantFrom(1n, 2n ** 53n + 1n, -(2n ** 63n)), fc.bigInt(-(2n ** 63n), 2n ** 63n - 1n))
const columns = fc.array(fc.tuple(column, fc.array(fc.tuple(timestamp, bytes), { maxLength: 6 })), {
  maxLength: 150,
  size: 'max',
})

async function tableOf(columns, options = { defaultIterators: false }) {
  const table = store.newName()
  await store.db.tables.create(table, options)
  const writer = store.db.writer(table)
  for (const [[row, family, qualifier, visibility], versions] of columns) {
    for (const [timestamp, value] of versions) {
      await writer.add(new Mutation(row).put(family, qualifier, value, { visibility, timestamp }))
    }
  }
  await writer.close()
  return table
}

async function exactCells(table) {
  const cells = await store.db.scan(table).toArray()
  return cells.map((cell) => [cell.row, cell.family, cell.qualifier, cell.visibility, cell.timestamp, cell.value])
}

it('gives back any table: bytes, labels, timestamps, versions and the order of equal keys', async () => {
  await fc.assert(
    fc.asyncProperty(columns, async (written) => {
      const source = await tableOf(written)
      const expected = await exactCells(source)
      expect(expected).toHaveLength(written.flatMap(([, versions]) => versions).length)
      for (const options of [{ format: 'jsonl' }, { format: 'csv' }, { format: 'csv', raw: true }]) {
        expect(await exactCells(await store.load(await store.dump(source, options)))).toEqual(expected)
      }
    }),
    { numRuns: 5 },
  )
})

const TWO_VERSIONS = [
  [
    ['r', 'f', '', ''],
    [
      [1, 'old'],
      [2, 'new'],
    ],
  ],
]

it('stops at versions that an existing table would drop, unless told to drop them', async () => {
  const text = await store.dump(await tableOf(TWO_VERSIONS))
  const table = await tableOf([], {})
  await expect(store.load(text, { table })).rejects.toThrow(/line 2: The table keeps 1 version.* 1 record was written/)
  expect(await store.cells(await store.load(text, { table, repeats: 'last' }))).toEqual(['r f: [] new'])
})

it('says what a dump may leave out', async () => {
  const properties = { 'table.iterator.majc.vers.opt.maxVersions': '5' }
  const table = await tableOf([...TWO_VERSIONS, [['s', 'f', '', 'b'], [[1, 'x']]]], { properties })
  await store.dump(table, { authorizations: ['a'] })
  expect(store.notices).toEqual([
    expect.stringContaining('The iterator "vers"'),
    'Dumped 1 cell with the authorizations a. Cells that need others, if any, are left out.',
  ])
})

it('guards a spreadsheet against formulas, but for the raw form', async () => {
  const values = ['=1+1', '+1', '-1+2', '@A1', '\t=1', ' =1', '-1.5', "it's"]
  const table = await tableOf(values.map((value, at) => [[`${at}`, 'f', '', ''], [[1, value]]]))
  const dumped = async (raw) =>
    parse(await store.dump(table, { format: 'csv', raw }), { columns: true }).map((cell) => cell.value)
  expect(await dumped(false)).toEqual(["'=1+1", "'+1", "'-1+2", "'@A1", "'\t\\x3D1", "' =1", '-1.5', "it's"])
  expect(await dumped(true)).toEqual(values)
})

it('leaves no formula where a spreadsheet cuts at semicolons, and no control character', async () => {
  const values = ['x;=1+1;', 'x; "@A1', 'x\n+1', 'x;-5;y', '\x9b31m']
  const table = await tableOf(values.map((value, at) => [[`${at}`, 'f', '', ''], [[1, value]]]))
  const dumped = parse(await store.dump(table, { format: 'csv' }), { columns: true }).map((cell) => cell.value)
  expect(dumped).toEqual(['x;\\x3D1+1;', 'x; "\\x40A1', 'x\n\\x2B1', 'x;-5;y', '\\xC2\\x9B31m'])
})

it.each([
  [{ timestamp: 2 ** 53 }, 'The timestamp must be'],
  [{ value: { base64: '!!' } }, 'valid base64'],
  [{ colour: 'red' }, 'no field "colour"'],
  [{ row: undefined }, 'name the column of the row key with --row'],
])('refuses a cell with %j', async (change, cause) => {
  const cell = { row: 'r', family: '', qualifier: '', visibility: '', timestamp: 1, value: '', ...change }
  await expect(store.load(JSON.stringify(cell))).rejects.toThrow(cause)
})
