import fc from 'fast-check'
import { expect, test } from 'vitest'
import { Mutation, open, Range } from '../../../src/index.js'
import { BUILT_IN_ITERATORS } from '../../../src/iterators/builtin/index.js'
import { compactionStack, scanStack } from '../../../src/iterators/stack.js'
import { arbRangeOf, bytes, compare, compareColumn, type PlainCell, toKey } from '../data/model.js'
import { CASES, KINDS } from './builtin-models.js'
import { arbCuts, environment, expectRanges, read, sourceOf } from './harness.js'

const numRuns = Number(process.env.MORAINE_ITERATOR_RUNS ?? 6)
const authorizations = ['x', 'y'].map(bytes)
const named = CASES.map(([kind, setting, model]) => ({ name: setting.name, kind, setting, model }))
const arbFiles = (kind) =>
  fc.array(fc.array(KINDS[kind], { minLength: 3, maxLength: 12 }), { minLength: 1, maxLength: 3 })

function live(cells: PlainCell[]) {
  const hides = (one) => (other) => other.deleted && compareColumn(other, one) === 0 && other.timestamp >= one.timestamp
  return cells.toSorted(compare).filter((one) => !cells.some(hides(one)))
}

const scanOf = (files, iterators, cuts?) =>
  scanStack({
    sources: files.map((file) => sourceOf(file, cuts)),
    iterators,
    environment: environment(),
    columns: [],
    authorizations,
    defaultVisibility: bytes(''),
  })

test('every built-in has a model', () => {
  expect(new Set(named.map(({ name }) => name))).toEqual(new Set(BUILT_IN_ITERATORS.map(({ shortName }) => shortName)))
})

test.each(named)('$name is the same whatever the batches, files and seeks', async ({ name, kind, setting, model }) => {
  const arbRanges = fc.array(arbRangeOf(KINDS[kind]), { maxLength: 3 })
  await fc.assert(
    fc.asyncProperty(arbFiles(kind), arbCuts, arbRanges, async (files, cuts, ranges) => {
      const expected = model(live(files.flat()))
      const stack = scanOf(files, [setting], cuts)
      const rows = [Range.exact('r'), Range.rows('r', undefined, { startInclusive: false })]
      const resumes = expected
        .slice(0, 6)
        .map((one, at) => new Range(toKey(one), undefined, { startInclusive: at % 2 === 0 }))
      // By design, these two give a partial row for a range that cuts one.
      await expectRanges(stack, [...rows, ...resumes, ...(name.startsWith('whole') ? [] : ranges)], expected)
    }),
    { numRuns },
  )
})

test.each(named)(
  '$name compacts to what a scan gives, and a flush keeps delete markers',
  async ({ name, kind, setting, model }) => {
    await fc.assert(
      fc.asyncProperty(arbFiles(kind), arbCuts, async (files, cuts) => {
        const compact = (scope, full, iterators = [setting]) =>
          read(
            compactionStack({
              sources: files.map((file) => sourceOf(file, cuts)),
              iterators,
              environment: environment(scope, full),
            }),
          )
        const [flushed, full] = [await compact('minc', false), await compact('majc', true)]
        const expected = model(live(files.flat()))
        const markers = (cells) =>
          cells
            .filter((one) => one.deleted)
            .map(toKey)
            .map(String)
        expect(flushed).toEqual(flushed.toSorted(compare))
        expect(markers(flushed)).toEqual(markers(await compact('minc', false, [])))
        // These two leave markers of their own, which only they understand.
        for (const [output, ownMarkers] of [
          [full, name === 'largerow'],
          [flushed, name === 'largerow' || name === 'rowdelete'],
        ]) {
          expect(ownMarkers ? await read(scanOf([output], [setting])) : output.filter((one) => !one.deleted)).toEqual(
            expected,
          )
        }
      }),
      { numRuns },
    )
  },
)

test('a table gives the same through flushes and splits', async () => {
  const db = await open({ memory: true })
  try {
    await db.users.setAuthorizations('root', authorizations)
    for (const kind of Object.keys(KINDS)) {
      // The order of equal keys in different files is not what is tested here.
      const [cells] = fc.sample(
        fc.uniqueArray(KINDS[kind], { minLength: 30, maxLength: 40, comparator: (a, b) => compare(a, b) === 0 }),
        { numRuns: 1 },
      )
      await db.tables.create(kind, { defaultIterators: false })
      const writer = db.writer(kind)
      for (const [at, { row, family, qualifier, value, visibility, timestamp, deleted }] of cells.entries()) {
        const [mutation, options] = [new Mutation(row), { visibility, timestamp }]
        await writer.add(
          deleted ? mutation.delete(family, qualifier, options) : mutation.put(family, qualifier, value, options),
        )
        if (at !== 15) continue
        await writer.flush()
        await db.tables.flush(kind)
        await db.tables.addSplits(kind, ['r'])
      }
      await writer.close()
      for (const { name, setting, model } of named.filter((each) => each.kind === kind)) {
        const found = await db.scan(kind, { iterators: [setting] }).toArray()
        const expected = model(live(cells))
        expect(
          found.map((one) => [one.key, one.value]),
          name,
        ).toEqual(expected.map((one) => [toKey(one), bytes(one.value)]))
      }
    }
  } finally {
    await db.close()
  }
})
