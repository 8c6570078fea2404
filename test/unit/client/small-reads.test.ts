// Rows and pages are read without a stack where they can be. A table that is read whole shows what they must give.
import fc from 'fast-check'
import { expect, onTestFinished, test, vi } from 'vitest'
import { type Cell, ConditionalMutation, iterators, Mutation, Range } from '../../../src/index.js'
import { LoserTree } from '../../../src/iterators/loser-tree.js'
import { WalkMerge } from '../../../src/iterators/walk.js'
import { RpcClient } from '../../../src/protocol/rpc.js'
import { write } from '../../api/support.js'
import { openForTest } from '../../support/embedded.js'

const row = fc.constantFrom('', 'a', 'a\0', 'ab', 'abc', 'b', 'c', 'm', 'mm', 'n', 'y', 'z')
const family = fc.constantFrom('', 'f', 'g')
const qualifier = fc.constantFrom('', 'p', 'long')
const change = fc.record({
  row,
  family,
  qualifier,
  visibility: fc.constantFrom('', '', 'A', 'A&B'),
  timestamp: fc.nat(30),
  value: fc.option(fc.nat(99).map((number) => String(number).repeat(number % 7))),
})
const maybe = <T>(arbitrary: fc.Arbitrary<T>) => fc.option(arbitrary, { nil: undefined, freq: 2 })
const read = fc.record({
  ends: fc.tuple(maybe(row), maybe(row)),
  columns: maybe(fc.array(fc.record({ family, qualifier: maybe(qualifier) }), { maxLength: 2 })),
  authorizations: fc.constantFrom(undefined, undefined, [], ['A'], ['B']),
  limits: fc.oneof(
    fc.record({ limit: fc.integer({ min: 1, max: 60 }) }),
    fc.record({ rowLimit: fc.integer({ min: 1, max: 8 }), limit: maybe(fc.integer({ min: 1, max: 60 })) }),
  ),
  reverse: fc.constantFrom(false, false, true),
})
const step = fc.oneof(
  { weight: 4, arbitrary: fc.record({ write: fc.array(change, { minLength: 1, maxLength: 40, size: 'max' }) }) },
  { weight: 1, arbitrary: fc.constant({ flush: true }) },
  { weight: 1, arbitrary: fc.record({ reshape: fc.constantFrom('split', 'split', 'merge'), row }) },
  { weight: 16, arbitrary: read },
)

const lines = (cells: Cell[]) => cells.map((cell) => `${cell} ${cell.timestamp}`)
const pad = (number: number) => String(number).padStart(6, '0')

function spyOn(prototype, method: string) {
  const spy = vi.spyOn(prototype, method)
  onTestFinished(() => spy.mockRestore())
  return spy
}

async function withTable(options = {}) {
  const db = await openForTest({ memory: true })
  await db.users.setAuthorizations('root', ['A', 'B'])
  await db.tables.create('t', options)
  return db
}

test.each([
  ['small blocks', { 'table.file.compress.blocksize': '100', 'table.file.compress.blocksize.index': '100' }],
  [
    'three versions',
    {
      'table.iterator.scan.vers.opt.maxVersions': '3',
      'table.iterator.minc.vers.opt.maxVersions': '5',
      'table.iterator.majc.vers.opt.maxVersions': '4',
    },
  ],
  ['locality groups', { 'table.group.some': 'f', 'table.groups.enabled': 'some', 'table.file.compress.type': 'gz' }],
  ['tiny replies', { 'table.scan.max.memory': '60', 'table.security.scan.visibility.default': 'B' }],
])('with %s, pages and rows are parts of the whole scan', async (_, properties) => {
  const db = await withTable({ properties })
  const direct = spyOn(WalkMerge.prototype, 'take')
  for (const each of fc.sample(step, { numRuns: 200, unbiased: true })) {
    if (each.flush) await db.tables.flush('t')
    else if (each.reshape === 'split') await db.tables.addSplits('t', [`${each.row}\0`])
    else if (each.reshape) await db.tables.merge('t')
    else if (each.write) {
      const mutations = each.write.map(({ row, family, qualifier, value, ...options }) =>
        value === null
          ? new Mutation(row).delete(family, qualifier, options)
          : new Mutation(row).put(family, qualifier, value, options),
      )
      await write(db, 't', mutations)
    } else {
      const { ends, columns, authorizations, limits, reverse } = each
      const [first, last] = ends.includes(undefined) ? ends : ends.toSorted()
      const options = { range: Range.rows(first, last), columns, authorizations, reverse }
      // These come first, since the whole scan sorts the memtable and decodes the blocks.
      const got = await db.get('t', first ?? '', { columns, authorizations })
      const page = await db.scan('t', { ...options, ...limits }).toArray()
      const rows: Cell[][] = []
      for await (const cells of db.scan('t', options).rows()) rows.push(cells)
      expect(lines(page)).toEqual(lines(rows.slice(0, limits.rowLimit).flat().slice(0, limits.limit)))
      expect(lines(got)).toEqual(lines(rows.find(([cell]) => String(cell!.row) === (first ?? '')) ?? []))
    }
  }
  expect(direct.mock.calls.length).toBeGreaterThan(20)
})

test('a page takes one call, which in one process is no message, and looks at no more cells than it needs', async () => {
  const db = await withTable()
  for (const file of [0, 1, 2]) {
    await write(
      db,
      't',
      Array.from({ length: 2000 }, (_, at) => new Mutation(pad(3 * at + file)).put('f', 'q', 'v')),
    )
    if (file < 2) await db.tables.flush('t')
  }
  const range = Range.rows(pad(1000), undefined)
  await db.page('t', { range, rowLimit: 1 })
  const reads = spyOn(RpcClient.prototype, 'read')
  const exchanges = spyOn(RpcClient.prototype, 'exchange')
  const takes = spyOn(WalkMerge.prototype, 'take')
  const cells = await db.scan('t', { range, limit: 50 }).toArray()
  expect(cells.map((cell) => String(cell.row))).toEqual(Array.from({ length: 50 }, (_, at) => pad(1000 + at)))
  expect((await db.page('t', { range, rowLimit: 20 })).rows).toHaveLength(20)
  expect(reads.mock.calls.map(([, call]) => call.name)).toEqual(['readPage', 'readPage'])
  expect(exchanges).not.toHaveBeenCalled()
  expect(takes.mock.contexts.map((merge) => merge.steps)).toEqual([50, 22])
})

test('a page in reverse needs no stack either, and looks at few cells beyond its own', async () => {
  const db = await withTable()
  for (const file of [0, 1, 2]) {
    const mutations = Array.from({ length: 2000 }, (_, at) => new Mutation(pad(3 * at + file)).put('f', 'q', pad(at)))
    await write(db, 't', mutations)
    if (file < 2) await db.tables.flush('t')
  }
  const range = Range.rows(undefined, pad(4000))
  await db.scan('t', { range, reverse: true, limit: 1000 }).toArray()
  const merges = spyOn(LoserTree.prototype, 'take')
  const takes = spyOn(WalkMerge.prototype, 'take')
  const cells = await db.scan('t', { range, reverse: true, rowLimit: 50 }).toArray()
  expect(cells.map((cell) => String(cell.row))).toEqual(Array.from({ length: 50 }, (_, at) => pad(4000 - at)))
  expect(merges).not.toHaveBeenCalled()
  const steps = takes.mock.contexts.reduce((sum, merge) => sum + merge.steps, 0)
  // A window begins where a block does, and a block of these cells holds fewer than 250.
  expect(steps).toBeGreaterThanOrEqual(50)
  expect(steps).toBeLessThan(50 + 2 * 250)
})

test.each([
  ['overwritten', [], false],
  ['overwritten, behind a filter', [iterators.ageOff({ ttlMs: 3_600_000 })], false],
  ['deleted', [], true],
])('reading a cell that was %s many times skips its hidden versions', async (_, attached, isDeleted) => {
  const db = await withTable({ iterators: attached.map((each) => ({ ...each, priority: 30 })) })
  await write(
    db,
    't',
    Array.from({ length: 40_000 }, (_, at) => new Mutation('hot').put('f', 'q', pad(at))),
  )
  await write(db, 't', [new Mutation('hot').put('f', 'r', 'next')])
  if (isDeleted) await write(db, 't', [new Mutation('hot').delete('f', 'q')])
  const merged = spyOn(LoserTree.prototype, 'take')
  const walked = spyOn(WalkMerge.prototype, 'take')
  const expected = isDeleted ? ['next'] : [pad(39_999), 'next']
  for (const cells of [await db.get('t', 'hot'), await db.scan('t').toArray()])
    expect(cells.map((cell) => String(cell.value))).toEqual(expected)
  const swap = new ConditionalMutation('hot').ifEquals('f', 'q', pad(0)).put('f', 'q', 'v')
  expect((await db.conditionalWriter('t').write(swap)).status).toBe('rejected')
  // One pass over the versions would take 20 batches.
  expect(merged.mock.calls.length).toBeLessThan(15)
  for (const merge of walked.mock.contexts) expect(merge.steps).toBeLessThan(20)
})

test.each([
  ['alone', []],
  ['with an iterator', [iterators.grep({ term: 'v' })]],
])('a limit of one cell %s does not fetch the rest of a wide row', async (_, added) => {
  const db = await withTable()
  const wide = new Mutation('wide')
  for (let column = 0; column < 3000; column++) wide.put('f', pad(column), 'v'.repeat(1000))
  await write(db, 't', [wide])
  await db.get('t', 'other')
  const replies = spyOn(RpcClient.prototype, added.length > 0 ? 'exchange' : 'read')
  expect(await db.scan('t', { limit: 1, iterators: added }).toArray()).toHaveLength(1)
  const parts = replies.mock.settledResults.flatMap(({ value }) => value.parts)
  const { length } = Buffer.concat(parts.map((part) => part.bytes ?? part))
  expect(length).toBeGreaterThan(1000)
  expect(length).toBeLessThan(2000)
})

test('cells that were handed over in one process stay as they are through later reads', async () => {
  const db = await withTable()
  await write(db, 't', [new Mutation('a').put('f', 'q', 'first'), new Mutation('bbb').put('g', 'long', 'second')])
  await db.get('t', 'a')
  const kept = [await db.get('t', 'a'), await db.scan('t', { limit: 1 }).toArray()]
  await db.get('t', 'bbb')
  expect(kept.map(String)).toEqual(['a f:q []\tfirst', 'a f:q []\tfirst'])
})

test('a loop of gets lets timers run, and its callers take turns', async () => {
  const db = await withTable()
  await write(db, 't', [new Mutation('a').put('f', 'q', 'v')])
  await db.get('t', 'a')
  let hasFired = false
  setTimeout(() => {
    hasFired = true
  })
  while (!hasFired) await db.get('t', 'a')
  const order: number[] = []
  const call = async (caller: number) => {
    for (let turn = 0; turn < 200; turn++) await db.get('t', 'a').then(() => order.push(caller))
  }
  await Promise.all(Array.from({ length: 16 }, (_, caller) => call(caller)))
  const waits = order.map((caller, at) => order.indexOf(caller, at + 1) - at)
  expect(Math.max(...waits)).toBeLessThan(64)
})
