import fc from 'fast-check'
import { expect, test } from 'vitest'
import { Key } from '../../../src/data/key.js'
import { Range } from '../../../src/data/range.js'
import { TIMESTAMP_MAX, TIMESTAMP_MIN } from '../../../src/data/timestamp.js'
import { isLookUp, lookUpIn } from '../../../src/iterators/look-up.js'
import { clipSource } from '../../../src/iterators/sources.js'
import { drain, lines, Rig, selecting, sorted } from './rfile-support.js'

const FAMILIES = ['', 'a', 'ab', 'abc', 'b']
const field = fc.oneof(
  fc.constantFrom('', 'a', 'a\0', 'row1', 'row2', `${'x'.repeat(200)}1`, `${'x'.repeat(200)}2`),
  fc.uint8Array({ maxLength: 3, min: 254 }),
)
const key = fc
  .record({
    row: field,
    family: fc.constantFrom(...FAMILIES),
    qualifier: fc.oneof(fc.constant('q'), field),
    visibility: fc.constantFrom('', '', 'A&B', 'A&C'),
    timestamp: fc.oneof(
      fc.constantFrom(TIMESTAMP_MIN, TIMESTAMP_MAX, 0n, -1n, 2n ** 31n, 2n ** 32n),
      fc.bigInt(TIMESTAMP_MIN, TIMESTAMP_MAX),
    ),
    deleted: fc.boolean(),
  })
  .map((parts) => new Key(parts))
/** Each value is unique, so the order of equal keys shows. */
const cells = fc
  .array(fc.tuple(key, fc.constantFrom(1, 1, 2, 7), fc.constantFrom(0, 3, 300)), { size: 'medium' })
  .map((runs) =>
    sorted(
      runs.flatMap(([key, copies, padding], run) =>
        Array.from({ length: copies }, (_, copy) => ({
          key,
          value: Buffer.from(copies === 1 && padding === 0 ? '' : `${run}.${copy}`.padEnd(padding)),
        })),
      ),
    ),
  )
const options = fc.record({
  codec: fc.constantFrom('gz', 'snappy', 'none'),
  blockBytes: fc.constantFrom(1, 30, 200, 100_000),
  indexBlockBytes: fc.constantFrom(1, 100, 2000, 100_000),
  bloom: fc.option(
    fc.record({ depth: fc.constantFrom('row', 'family', 'qualifier'), errorRate: fc.constantFrom(1e-9, 0.01, 0.9) }),
    { nil: undefined },
  ),
})
/** A number picks a key of the file. */
const bound = fc.oneof(fc.nat(), key, fc.constant(undefined))
const seek = fc.record({
  start: bound,
  end: bound,
  startInclusive: fc.boolean(),
  endInclusive: fc.boolean(),
  exactFields: fc.constantFrom(0, 0, 0, 1, 2, 3, 4),
  families: fc.subarray(FAMILIES),
  include: fc.boolean(),
  abandoned: fc.boolean(),
})

function rangeOf(plan, all): Range {
  const keyOf = (bound) => (typeof bound === 'number' ? all[bound % all.length]?.key : bound)
  const [start, end] = [keyOf(plan.start), keyOf(plan.end)]
  if (start && plan.exactFields > 0) {
    return Range.exact(...[start.row, start.family, start.qualifier, start.visibility].slice(0, plan.exactFields))
  }
  const bounds = { startInclusive: plan.startInclusive, endInclusive: plan.endInclusive }
  return start && end && Key.compare(start, end) > 0 ? new Range(end, start, bounds) : new Range(start, end, bounds)
}

test('a file gives what a sorted list gives, under any settings and seeks', async () => {
  const tuning = fc.record({
    groupOfFamily: fc.array(fc.nat(2), { minLength: FAMILIES.length, maxLength: FAMILIES.length }),
    batchCells: fc.constantFrom(1, 7, 1000),
    cacheBytes: fc.constantFrom(0, 5000, 1 << 24),
    cacheData: fc.boolean(),
    cacheIndex: fc.boolean(),
  })
  await fc.assert(
    fc.asyncProperty(cells, options, tuning, fc.array(seek), async (all, options, tuning, seeks) => {
      const rig = new Rig()
      rig.dataCacheBytes = rig.indexCacheBytes = tuning.cacheBytes
      const groups = ['one', 'two', undefined].map((name, group) => {
        const families = FAMILIES.filter((_, at) => tuning.groupOfFamily[at] === group)
        return { name, families, cells: all.filter(({ key }) => families.includes(key.family.toString())) }
      })
      const file = await rig.write(groups, options, tuning.batchCells)

      const iterator = rig.store.source(file, tuning)()
      for (const plan of seeks) {
        const range = rangeOf(plan, all)
        const wanted = ({ key }) => plan.families.includes(key.family.toString()) === plan.include
        iterator.seek(range, selecting(plan.include, ...plan.families))
        if (plan.abandoned) {
          for (let batches = 0; batches < 4; batches++) if (!(await iterator.nextBatch())) break
          continue
        }
        const found = await drain(iterator)
        expect(found.every(({ key }) => range.contains(key))).toBe(true)
        expect(lines(found.filter(wanted))).toEqual(
          lines(all.filter((each) => wanted(each) && range.contains(each.key))),
        )
      }
      expect(lines(await rig.scan(file))).toEqual(lines(all))
      expect(await rig.store.describe(file)).toMatchObject({ firstRow: all[0]?.key.row, lastRow: all.at(-1)?.key.row })
    }),
    { numRuns: 250 },
  )
})

test('a look-up gives what a sorted list has in its ranges, whichever way the blocks are read', async () => {
  const plan = fc.record({
    seeks: fc.array(
      fc.array(fc.record({ start: fc.oneof(fc.nat(), key), exactFields: fc.integer({ min: 1, max: 4 }) }), {
        size: 'medium',
      }),
      { minLength: 1, maxLength: 3 },
    ),
    grouped: fc.subarray(FAMILIES),
    within: fc.option(seek, { freq: 2 }),
    cacheBytes: fc.constantFrom(0, 3000, 1 << 20),
    cacheData: fc.boolean(),
    scannedFirst: fc.boolean(),
    readsNow: fc.infiniteStream(fc.boolean()),
  })
  let found = 0
  await fc.assert(
    fc.asyncProperty(cells, options, plan, async (all, options, plan) => {
      const rig = new Rig()
      rig.dataCacheBytes = plan.cacheBytes
      rig.readsNow = () => plan.readsNow.next().value
      const inGroup = ({ key }) => plan.grouped.includes(String(key.family))
      const named = plan.grouped.length > 0 ? [{ name: 'g', families: plan.grouped, cells: all.filter(inGroup) }] : []
      const file = await rig.write([...named, { cells: all.filter((each) => !inGroup(each)) }], options)
      if (plan.scannedFirst) await rig.scan(file)
      const within = plan.within ? rangeOf(plan.within, all) : Range.all()
      const lookUp = { ranges: [], pace: () => Promise.resolve() }
      const use = { cacheData: plan.cacheData, cacheIndex: true }
      const aligned = Range.rows(within.start?.row, within.end?.row)
      const sources = [rig.store.lookUp(file, use, lookUp), lookUpIn(rig.store.source(file, use), lookUp)]
      const iterators = sources.map((source) => clipSource(source, aligned)())
      for (const asked of plan.seeks) {
        const ranges = Range.merge(asked.map((each) => rangeOf(each, all))).filter(isLookUp)
        lookUp.ranges = ranges
        const expected = all.filter(({ key }) => aligned.contains(key) && ranges.some((range) => range.contains(key)))
        found += expected.length
        for (const iterator of iterators) {
          iterator.seek(Range.all(), selecting(false))
          expect(lines(await drain(iterator))).toEqual(lines(expected))
        }
      }
    }),
    { numRuns: 80 },
  )
  expect(found).toBeGreaterThan(300)
})
