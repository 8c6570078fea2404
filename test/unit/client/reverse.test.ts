import { writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import fc from 'fast-check'
import { expect, test, vi } from 'vitest'
import { CONNECTION } from '../../../src/client/connection.js'
import { type Cell, type Database, iterators, Key, Mutation, Range, type ScanOptions } from '../../../src/index.js'
import { failsWith, numberedRows, put, read, rowName, write } from '../../api/support.js'
import { openForTest } from '../../support/embedded.js'
import { temporaryFolder } from '../../support/folders.js'

const TINY_BLOCKS = {
  'table.file.compress.blocksize': '64',
  'table.file.compress.blocksize.index': '128',
  'table.scan.max.memory': '100',
  'table.compaction.major.ratio': '100',
}

async function rowsOf(db: Database, table: string, options: ScanOptions) {
  const rows: string[][] = []
  for await (const cells of db.scan(table, options).rows()) rows.push(cells.map((cell: Cell) => JSON.stringify(cell)))
  return rows
}

const anyRow = fc.constantFrom('', '\0', 'a', 'a\0', 'a\0\0', 'b', 'c', 'd', 'e', 'f', 'g', '\u{10ffff}')
const anyFamily = fc.constantFrom('f', 'sum', 'z')
const anyUpdate = fc.record({
  row: anyRow,
  family: anyFamily,
  qualifier: fc.constantFrom('', 'p', 'q', 'r'),
  visibility: fc.constantFrom('', '', 'x', 'hidden'),
  timestamp: fc.nat(6),
  isDelete: fc.constantFrom(false, false, false, true),
})
const anyStep = fc.oneof(
  { weight: 4, arbitrary: fc.array(anyUpdate, { minLength: 1, maxLength: 40, size: 'max' }) },
  { weight: 3, arbitrary: fc.constant('flush') },
  { weight: 2, arbitrary: fc.record({ split: anyRow.filter(Boolean) }) },
  { weight: 1, arbitrary: fc.constant('merge') },
)
const anyKey = fc.record({ row: anyRow, family: anyFamily }, { requiredKeys: ['row'] }).map((parts) => Key.first(parts))
const anyRange = fc
  .tuple(fc.option(anyKey, { nil: undefined }), fc.option(anyKey, { nil: undefined }), fc.boolean(), fc.boolean())
  .map(([a, b, startInclusive, endInclusive]) => {
    const [start, end] = a && b && Key.compare(a, b) > 0 ? [b, a] : [a, b]
    return new Range(start, end, { startInclusive, endInclusive })
  })
const anyScan = fc.record(
  {
    range: fc.array(
      fc.oneof(
        anyRange,
        fc.tuple(anyRow, anyFamily).map(([row, family]) => Range.exact(row, family)),
      ),
      { maxLength: 4 },
    ),
    columns: fc.array(anyFamily, { maxLength: 2 }),
    iterators: fc.subarray([iterators.wholeRow(), iterators.firstEntryInRow(), iterators.regex({ qualifier: 'p|q' })], {
      maxLength: 1,
    }),
    rowBufferBytes: fc.constant(10),
  },
  { requiredKeys: [] },
)

test('reverse scans, row limits and counts agree with a forward scan', async () => {
  const db = await openForTest({ memory: true })
  await db.users.setAuthorizations('root', ['x'])
  Object.assign(db[CONNECTION].ports.telemetry, { shrinks: (name: string) => /reverse|tally/.test(name) })
  let tables = 0
  await fc.assert(
    fc.asyncProperty(
      fc.array(anyStep, { minLength: 3, maxLength: 8 }),
      fc.array(anyScan, { minLength: 6, maxLength: 6 }),
      fc.nat(4),
      async (steps, scans, rowLimit) => {
        const table = `t${tables++}`
        const stack = [iterators.sum({ columns: ['sum'], type: 'STRING' }), iterators.versions({ maxVersions: 2 })]
        await db.tables.create(table, { properties: TINY_BLOCKS, defaultIterators: false, iterators: stack })
        await db.tables.setLocalityGroups(table, { apart: ['z'] })
        for (const step of steps) {
          if (step === 'flush' || step === 'merge') await db.tables[step](table)
          else if ('split' in step) await db.tables.addSplits(table, [step.split])
          else {
            const mutations = step.map(({ row, family, qualifier, isDelete, ...options }) =>
              isDelete
                ? new Mutation(row).delete(family, qualifier, options)
                : new Mutation(row).put(family, qualifier, '1', options),
            )
            await write(db, table, mutations)
          }
        }
        for (const options of scans) {
          const forwards = await rowsOf(db, table, options)
          expect(await rowsOf(db, table, { ...options, reverse: true })).toEqual(forwards.toReversed())
          expect(await rowsOf(db, table, { ...options, rowLimit })).toEqual(forwards.slice(0, rowLimit))
          expect(await rowsOf(db, table, { ...options, rowLimit, reverse: true })).toEqual(
            forwards.toReversed().slice(0, rowLimit),
          )
          expect(await db.count(table, options)).toEqual({ rows: forwards.length, cells: forwards.flat().length })
        }
      },
    ),
    { numRuns: Number(process.env.MORAINE_REVERSE_RUNS ?? 25) },
  )
})

test('more ranges than one session takes come in reverse, and a row is never cut between two', async () => {
  const db = await openForTest({ memory: true })
  await db.tables.create('t')
  await write(
    db,
    't',
    numberedRows(1500).map((mutation) => mutation.put('g', '', 'g').put('h', '', 'h')),
  )
  const range = Array.from({ length: 1500 }, (_, row) =>
    ['f', 'g', 'h'].map((family) => Range.exact(rowName(row), family)),
  ).flat()
  expect(await rowsOf(db, 't', { range, reverse: true })).toEqual((await rowsOf(db, 't', {})).toReversed())
})

test('the last rows of a large file are found without reading the rest, also behind a wide row', async () => {
  const db = await openForTest({ memory: true })
  await db.tables.create('t', {
    properties: { 'table.file.compress.blocksize': '2K', 'table.cache.block.enable': 'false' },
  })
  const wide = new Mutation(rowName(19_990))
  for (let column = 0; column < 5000; column++) wide.put('g', rowName(column), 'wide')
  await write(db, 't', [...numberedRows(20_000), wide])
  await db.tables.flush('t')
  const { BlockDecoder } = await import('../../../src/storage/rfile/block-decoder.js')
  const decoded = vi.spyOn(BlockDecoder.prototype, 'decode')
  const rows = await rowsOf(db, 't', { reverse: true, rowLimit: 5 })
  const blocks = decoded.mock.calls.length
  decoded.mockRestore()
  expect(rows).toHaveLength(5)
  expect(blocks).toBeGreaterThan(0)
  expect(blocks).toBeLessThanOrEqual(4)
  const lengths = (await rowsOf(db, 't', { reverse: true, rowLimit: 11 })).map((row) => row.length)
  expect(lengths).toEqual([1, 1, 1, 1, 1, 1, 1, 1, 1, 5001, 1])
})

test('a plug-in that may look across rows is refused in reverse, and a filter is not', async () => {
  const folder = await temporaryFolder()
  const source = (kind: string, create: string) =>
    `export default { kind: '${kind}', version: 1, spec: { create: ${create} } }`
  await writeFile(join(folder, 'test.Free.mjs'), source('iterator', '() => (source, range) => source.read(range)'))
  await writeFile(join(folder, 'test.NotB.mjs'), source('filter', "() => (cell) => String(cell.row) !== 'b'"))
  const db = await openForTest({ memory: true, settings: { 'general.dynamic.classpaths': folder } })
  await db.tables.create('t')
  await write(
    db,
    't',
    ['a', 'b', 'c'].map((row) => put(row)),
  )
  const [free, notB] = ['test.Free', 'test.NotB'].map((className) => ({
    name: 'mine',
    priority: 40,
    className,
    options: {},
  }))
  expect(await read(db, 't', { reverse: true, iterators: [notB!] })).toEqual(['c=v', 'a=v'])
  await failsWith(read(db, 't', { reverse: true, iterators: [free!] }), 'INVALID_ARGUMENT', 'may look across rows')
  await db.iterators.attach(free!, { table: 't', scopes: ['scan'] })
  await failsWith(db.page('t', { reverse: true }), 'INVALID_ARGUMENT', '"mine" (test.Free)')
  expect(await db.count('t')).toEqual({ rows: 3, cells: 3 })
})

test('a count leaves values out of its blocks only when no iterator reads them', async () => {
  const db = await openForTest({ memory: true })
  await db.tables.create('t', {
    properties: { 'table.file.compress.blocksize': '1K', 'table.cache.block.enable': 'false' },
  })
  await write(db, 't', numberedRows(3000))
  await db.tables.flush('t')
  const endsInSeven = iterators.regex({ value: '.*7' })
  expect(await db.count('t')).toEqual({ rows: 3000, cells: 3000 })
  expect(await db.count('t', { iterators: [endsInSeven] })).toEqual({ rows: 300, cells: 300 })
  await db.iterators.attach(endsInSeven, { table: 't', scopes: ['scan'] })
  expect(await db.count('t')).toEqual({ rows: 300, cells: 300 })
})
