import fc from 'fast-check'
import { expect, test } from 'vitest'
import { BatchBuilder } from '../../../src/data/batch-builder.js'
import { Flag, Slot } from '../../../src/data/cell-batch.js'
import { Range } from '../../../src/data/range.js'
import { Memtable } from '../../../src/storage/memtable.js'
import { sortedOrder } from '../../../src/storage/memtable-sort.js'
import { arbCell, arbCellOf, arbField, arbRange, bytes, cell, compare, MAX, pack, toKey } from '../data/model.js'
import { expectRanges, read, readBatches } from '../iterators/harness.js'

const sorted = (written) => written.toReversed().sort(compare)

test('every snapshot holds the cells written before it, the later of equal keys first', async () => {
  const arbLimits = fc.record({ cellsMax: fc.constantFrom(1, 7, 40, 1000), bytesMax: fc.constantFrom(1, 200, 100_000) })
  const arbSteps = fc.array(fc.tuple(fc.array(arbCell, { maxLength: 30, size: 'max' }), fc.boolean()))
  await fc.assert(
    fc.asyncProperty(arbLimits, arbSteps, fc.array(arbRange, { maxLength: 2 }), async (limits, steps, ranges) => {
      const memtable = new Memtable(limits)
      const written = []
      const snapshots = []
      for (const [cells, snapshot] of steps) {
        memtable.append(pack(cells))
        written.push(...cells)
        if (snapshot) snapshots.push([memtable.snapshot(), sorted(written)])
      }
      expect(memtable.count).toBe(written.length)
      snapshots.push([memtable.snapshot(), sorted(written)])
      for (const [source, expected] of snapshots) await expectRanges(source(), ranges, expected)
    }),
  )
})

test.each(['row', 'family', 'qualifier', 'visibility', 'timestamp'])(
  'cells that differ from the %s on sort',
  (first) => {
    const fields = ['row', 'family', 'qualifier', 'visibility', 'timestamp']
    const fixed = Object.fromEntries(fields.slice(0, fields.indexOf(first)).map((name) => [name, fc.constant('same!')]))
    const varied = arbCellOf({ family: arbField, qualifier: arbField, visibility: arbField, ...fixed })
    fc.assert(
      fc.property(fc.array(varied, { maxLength: 400, size: 'max' }), (cells) => {
        const expected = [...cells.keys()].sort((a, b) => compare(cells[a], cells[b]) || b - a)
        expect([...sortedOrder(pack(cells))]).toEqual(expected)
      }),
      { numRuns: 40 },
    )
  },
)

test('reads of one row, and of a little more, find all their cells in runs that have a row filter', async () => {
  await fc.assert(
    fc.asyncProperty(fc.array(arbCell, { minLength: 200, maxLength: 250 }), arbCell, async (cells, other) => {
      const memtable = new Memtable({ cellsMax: 64, bytesMax: 100_000 })
      memtable.append(pack(cells))
      const ranges = cells.slice(0, 4).flatMap(({ row, family }) => {
        const { start, end } = Range.exact(bytes(row))
        const inNextRow = new Range(start, toKey({ ...other, row: `${row}\0` }), { endInclusive: false })
        return [Range.exact(bytes(row)), Range.exact(bytes(row), bytes(family)), new Range(start, end), inNextRow]
      })
      await expectRanges(memtable.snapshot()(), ranges, sorted(cells))
    }),
    { numRuns: 30 },
  )
})

test('a range that includes the very first key of the next row is not taken for one row', async () => {
  const first = cell('r\0', { timestamp: MAX, deleted: true })
  const memtable = new Memtable()
  memtable.append(pack(Array(100).fill(first)))
  expect(await read(memtable.snapshot()(), new Range(toKey(cell('r')), toKey(first)))).toHaveLength(100)
})

test('runs of full size merge in order, and their memory is counted', async () => {
  const count = 100_000
  const builder = new BatchBuilder()
  for (let n = 0; n < count; n++) {
    builder.add(`row_${String((n * 7919) % (count / 2)).padStart(10, '0')}`, 'f', '', '', String(n), 0, 1, 0)
  }
  const batch = builder.build()
  const memtable = new Memtable()
  memtable.append(batch)
  const expected = Array.from({ length: count }, (_, n) => `${batch.text(n, Slot.Row)} ${999_999 - n}`).sort()
  const output = (await read(memtable.snapshot()())).map(({ row, value }) => `${row} ${999_999 - Number(value)}`)
  expect(expected.findIndex((line, at) => line !== output[at])).toBe(-1)
  expect(output.length).toBe(count)
  const needed = batch.bytes.length + batch.index.byteLength
  expect(memtable.sizeBytes).toBeGreaterThanOrEqual(needed)
  expect(memtable.sizeBytes).toBeLessThan(needed * 1.05)
})

test('cells are copied, without the flags of the write path', async () => {
  const builder = new BatchBuilder()
  builder.add('a', '', '', '', '', 0, 1, Flag.StartsMutation | Flag.NeedsTime | Flag.Deleted)
  const memtable = new Memtable()
  memtable.append(builder.build())
  builder.build().bytes.fill(0)
  const [batch] = await readBatches(memtable.snapshot()())
  expect([batch.text(0, Slot.Row), batch.index[Slot.Flags]]).toEqual(['a', Flag.Deleted])
})

test('an empty memtable holds nothing, and snapshots between single writes leave little overhead', async () => {
  const memtable = new Memtable()
  memtable.append(pack([]))
  expect([memtable.sizeBytes, await read(memtable.snapshot()())]).toEqual([0, []])
  memtable.append(pack([cell('row')]))
  expect(memtable.sizeBytes).toBeLessThan(1024)
  for (let n = 0; n < 2000; n++) {
    memtable.append(pack([cell('row')]))
    memtable.snapshot()
  }
  expect(memtable.sizeBytes).toBeLessThan(2001 * 41 + 8 * 1024)
})
