// `table.failures.ignore` turns the look-up path off, so a table with it shows what the general path gives.

import * as Schema from 'effect/Schema'
import fc from 'fast-check'
import { expect, onTestFinished, test, vi } from 'vitest'
import { type Cell, iterators, Mutation, Range } from '../../../src/index.js'
import { PackedRanges } from '../../../src/protocol/packed-ranges.js'
import { write } from '../../api/support.js'
import { openForTest } from '../../support/embedded.js'
import { arbRange } from '../data/model.js'

const row = fc.constantFrom('', 'a', 'a\0', 'ab', 'b', 'm', 'mm', 'z')
const family = fc.constantFrom('', 'f', 'g')
const qualifier = fc.constantFrom('', 'p', 'q')
const authorizations = fc.constantFrom(undefined, undefined, [], ['A'], ['B'])
const columns = fc.array(fc.record({ family, qualifier: fc.option(qualifier, { nil: undefined }) }), { maxLength: 2 })
const change = fc.record({
  row,
  family,
  qualifier,
  visibility: fc.constantFrom('', '', 'A', 'A&B'),
  timestamp: fc.nat(30),
  value: fc.option(fc.nat(99).map(String)),
})
const range = fc.tuple(row, family, qualifier, fc.constantFrom(1, 1, 2, 3))
const scanIterators = fc.constantFrom([], [iterators.grep({ term: '1' })], [iterators.wholeRow()])
const step = fc.oneof(
  { weight: 4, arbitrary: fc.record({ write: fc.array(change, { minLength: 1 }) }) },
  { weight: 1, arbitrary: fc.constant({ flush: true }) },
  { weight: 1, arbitrary: fc.record({ reshape: fc.constantFrom('split', 'split', 'merge', 'deleteRows'), row }) },
  { weight: 8, arbitrary: fc.record({ get: row, columns, authorizations }) },
  { weight: 4, arbitrary: fc.record({ scan: fc.array(range), columns, authorizations, iterators: scanIterators }) },
)

const GROUPED = {
  'table.group.some': 'f',
  'table.groups.enabled': 'some',
  'table.bloom.enabled': 'true',
  'table.file.compress.blocksize.index': '100',
}

const lines = (cells: Cell[]) => cells.map((cell) => `${cell} ${cell.timestamp}`)

async function opened() {
  const db = await openForTest({ memory: true })
  await db.users.setAuthorizations('root', ['A', 'B'])
  return db
}

test.each([
  ['versions', [], {}],
  ['a combiner', [iterators.sum({ all: true, type: 'STRING' })], {}],
  ['locality groups and bloom filters', [], GROUPED],
])('look-ups through %s give what scans give', async (_, attached, layout) => {
  const db = await opened()
  const properties = { 'table.file.compress.type': 'snappy', 'table.file.compress.blocksize': '100', ...layout }
  await db.tables.create('fast', { iterators: attached, properties })
  await db.tables.create('general', {
    iterators: attached,
    properties: { ...properties, 'table.failures.ignore': 'true' },
  })
  const run = async (table: string, step): Promise<string[] | undefined> => {
    if (step.flush) await db.tables.flush(table)
    else if (step.reshape === 'split') await db.tables.addSplits(table, [`${step.row}\0`])
    else if (step.reshape === 'merge') await db.tables.merge(table)
    else if (step.reshape) await db.tables.deleteRows(table, { after: step.row, through: `${step.row}n` })
    else if (step.write) {
      const mutations = step.write.map(({ row, family, qualifier, value, ...options }) =>
        value === null
          ? new Mutation(row).delete(family, qualifier, options)
          : new Mutation(row).put(family, qualifier, value, options),
      )
      await write(db, table, mutations)
    } else if (step.scan) {
      const { scan, ...options } = step
      const range = scan.map((fields) => Range.exact(...fields.slice(0, fields[3])))
      return lines(await db.scan(table, { ...options, range }).toArray())
    } else return lines(await db.get(table, step.get, { columns: step.columns, authorizations: step.authorizations }))
  }
  let cells = 0
  for (const [at, each] of fc.sample(step, { numRuns: 120, unbiased: true }).entries()) {
    if (at === 60) for (const table of ['fast', 'general']) await db.tables.addSplits(table, ['b'])
    const expected = await run('general', each)
    expect(await run('fast', each), `step ${at}`).toEqual(expected)
    cells += expected?.length ?? 0
  }
  expect(cells).toBeGreaterThan(20)
})

test('a repeated get sees each change of cells, settings, authorizations, permissions and time', async () => {
  const db = await opened()
  await db.tables.create('t')
  const values = async () => {
    const first = await db.get('t', 'r')
    expect(lines(await db.get('t', 'r'))).toEqual(lines(first))
    return first.map((cell) => String(cell.value))
  }
  await write(db, 't', [new Mutation('r').put('f', 'a', 'open')])
  expect(await values()).toEqual(['open'])
  await write(db, 't', [new Mutation('r').put('f', 'b', 'secret', { visibility: 'A' })])
  expect(await values()).toEqual(['open', 'secret'])
  await db.users.setAuthorizations('root', ['B'])
  expect(await values()).toEqual(['open'])
  await db.settings.set({ 'table.security.scan.visibility.default': 'A' }, { table: 't' })
  expect(await values()).toEqual([])
  await db.users.setAuthorizations('root', ['A'])
  await db.iterators.attach(iterators.ageOff({ ttlMs: 60_000 }), { table: 't' })
  const start = Date.now()
  const now = vi.spyOn(Date, 'now').mockReturnValue(start)
  onTestFinished(() => now.mockRestore())
  expect(await values()).toEqual(['open', 'secret'])
  now.mockReturnValue(start + 61_000)
  expect(await values()).toEqual([])
  now.mockRestore()
  await db.users.revoke('root', { table: 't', permission: 'READ' })
  await expect(db.get('t', 'r')).rejects.toMatchObject({ code: 'PERMISSION_DENIED' })
})

test('ranges cross the wire unchanged', () => {
  const wholeRow = row.map((name) => Range.exact(name))
  fc.assert(
    fc.property(fc.array(fc.oneof(arbRange, wholeRow)), (ranges) => {
      const decoded = Schema.decodeSync(PackedRanges)(Schema.encodeSync(PackedRanges)(ranges))
      const shown = (range: Range) => [String(range), range.start, range.end]
      expect(decoded.map(shown)).toEqual(ranges.map(shown))
    }),
  )
})
