import fc from 'fast-check'
import { expect, test } from 'vitest'
import { deferred } from '../../../src/base/async.js'
import { mergeIterators } from '../../../src/iterators/merge.js'
import { BatchIterator } from '../../../src/iterators/sources.js'
import { arbCell, arbRange, cell, compare, pack } from '../data/model.js'
import { arbCuts, expectRanges, read, readBatches, sourceOf } from './harness.js'

const numbered = (n: number, value = '') => cell(`row_${String(n).padStart(10, '0')}`, { value })

test('a merge is a stable sort of its sources', async () => {
  const arbSource = fc.tuple(fc.array(arbCell, { maxLength: 25, size: 'max' }), arbCuts)
  await fc.assert(
    fc.asyncProperty(fc.array(arbSource, { maxLength: 7 }), fc.array(arbRange, { maxLength: 3 }), (sources, ranges) => {
      const merged = mergeIterators(sources.map(([cells, cuts]) => sourceOf(cells, cuts)()))
      return expectRanges(merged, ranges, sources.flatMap(([cells]) => cells).sort(compare))
    }),
    { numRuns: 200 },
  )
})

test('long runs and dense interleaving may alternate', async () => {
  const arbRun = fc.tuple(fc.nat(3), fc.constantFrom(1, 2, 127, 128, 129, 300), fc.nat(1))
  await fc.assert(
    fc.asyncProperty(fc.array(arbRun), fc.integer({ min: 100, max: 700 }), async (runs, batchCells) => {
      const lanes = [[], [], [], []]
      let row = 0
      for (const [lane, length, step] of runs) {
        for (let n = 0; n < length; n++, row += step) lanes[lane].push(numbered(row, `${lane}.${n}`))
      }
      const merged = mergeIterators(lanes.map((cells) => sourceOf(cells, [batchCells])()))
      expect(await read(merged)).toEqual(lanes.flat().sort(compare))
    }),
    { numRuns: 40 },
  )
})

test('sources that do not interleave are not copied', async () => {
  const batches = [pack([cell('c'), cell('d')]), pack([cell('a'), cell('b')])]
  const output = await readBatches(mergeIterators(batches.map((batch) => new BatchIterator(batch))))
  expect(output.map((batch) => batches.indexOf(batch))).toEqual([1, 0])
})

test('interleaved output is cut by size', async () => {
  const lane = (first: number) => Array.from({ length: 8 }, (_, n) => numbered(first + 2 * n, 'v'.repeat(100_000)))
  const output = await readBatches(mergeIterators([sourceOf(lane(0))(), sourceOf(lane(1))()]))
  expect(Math.max(...output.map((batch) => batch.count))).toBe(3)
})

test('sources are primed together, and a failure waits for the reads under way', async () => {
  const reads = [deferred(), deferred()]
  const events = []
  const sources = reads.map(({ promise }, at) => ({
    seek() {},
    nextBatch() {
      events.push(at)
      return promise
    },
  }))
  const done = read(mergeIterators(sources)).catch((error) => events.push(error.message))
  reads[0].reject(new Error('unreadable'))
  await new Promise(setImmediate)
  expect(events).toEqual([0, 1])
  reads[1].resolve(undefined)
  await done
  expect(events).toEqual([0, 1, 'unreadable'])
})

test('many sources of a few cells merge as their rows come to share more and fewer bytes', async () => {
  const arbRow = fc.string({ unit: fc.constantFrom('a', 'b', 'aaaaaaaa'), maxLength: 4 })
  const arbSource = fc.array(arbRow, { maxLength: 4 })
  await fc.assert(
    fc.asyncProperty(fc.array(arbSource, { maxLength: 100, size: 'max' }), arbCuts, async (sources, cuts) => {
      const lanes = sources.map((rows, lane) => rows.map((row) => cell(row, { value: String(lane) })))
      const merged = mergeIterators(lanes.map((cells) => sourceOf(cells, cuts)()))
      expect(await read(merged)).toEqual(lanes.flat().sort(compare))
    }),
    { numRuns: 40 },
  )
})

test('the work of merging one-cell sources grows little faster than their number', async () => {
  const looksAtCells = async (sources: number) => {
    let looks = 0
    const iterators = Array.from({ length: sources }, (_, n) => {
      const batch = pack([numbered((n * 7919) % sources)])
      const { index } = batch
      return new BatchIterator(Object.defineProperty(batch, 'index', { get: () => ++looks && index }))
    })
    expect(await readBatches(mergeIterators(iterators))).toHaveLength(sources)
    return looks
  }
  expect(await looksAtCells(1000)).toBeLessThan(20 * (await looksAtCells(100)))
})
