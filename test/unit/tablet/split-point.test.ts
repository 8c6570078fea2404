import { randomBytes } from 'node:crypto'
import fc from 'fast-check'
import { expect, test } from 'vitest'
import { between } from '../../../src/tablet/split-point.js'
import { eventually, put, write } from '../../api/support.js'
import { openForTest } from '../../support/embedded.js'

test('a point between two long rows parts them, and is no longer than the lower', () => {
  const anyPart = fc.array(fc.constantFrom(0, 1, 254, 255), { maxLength: 4 }).map((bytes) => Buffer.from(bytes))
  const anyRow = fc
    .tuple(anyPart, fc.constantFrom(0, 300), fc.constantFrom(0, 255))
    .map(([start, length, fill]) => Buffer.concat([start, Buffer.alloc(length, fill)]))
  fc.assert(
    fc.property(anyRow, anyRow, (a, b) => {
      fc.pre(!a.equals(b))
      const [low, high] = [a, b].sort(Buffer.compare) as [Buffer, Buffer]
      const point = between(low, high)
      return low.compare(point) <= 0 && point.compare(high) < 0 && point.length <= low.length
    }),
    { numRuns: 2000 },
  )
})

test.each([
  ['start', (number: string, filler: string) => number + filler, 4],
  ['end', (number: string, filler: string) => filler + number, 12_004],
])('a tablet splits whose rows are over 10 KiB and differ at their %s', async (_, rowOf, longest) => {
  const db = await openForTest({ memory: true, settings: { 'tserver.compaction.major.delay': '20ms' } })
  const properties = { 'table.split.threshold': '150K', 'table.file.compress.blocksize': '10K' }
  await db.tables.create('t', { properties })
  const rows = Array.from({ length: 20 }, (_, number) => rowOf(String(1000 + number), 'x'.repeat(12_000)))
  await write(
    db,
    't',
    rows.map((row) => put(row, randomBytes(10_000))),
  )
  await db.tables.flush('t')
  await eventually(async () => (await db.tables.splits('t')).length).toBeGreaterThan(0)
  for (const split of await db.tables.splits('t')) expect(split.length).toBeLessThanOrEqual(longest)
  expect((await db.scan('t').toArray()).map(({ row }) => String(row))).toEqual(rows)
})
