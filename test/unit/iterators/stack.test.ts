import fc from 'fast-check'
import { describe, expect, test } from 'vitest'
import { MoraineError } from '../../../src/base/errors.js'
import { Range } from '../../../src/data/range.js'
import { BatchIterator } from '../../../src/iterators/sources.js'
import { compactionStack, familiesOf, scanStack } from '../../../src/iterators/stack.js'
import { arbCellOf, arbRangeOf, bytes, cell, compare, compareColumn, failure, pack, toKey } from '../data/model.js'
import { arbCuts, environment, expectRanges, read, readBatches, setting, sourceOf } from './harness.js'

const LABELS = {
  '': () => true,
  a: (held) => held.includes('a'),
  'a&b': (held) => held.length === 2,
  'a|': () => false,
}
const arbName = fc.constantFrom('', 'f')
const arbLabel = fc.constantFrom('', '', ...Object.keys(LABELS))
const arbCell = arbCellOf({ row: arbName, family: arbName, qualifier: arbName, visibility: arbLabel })
const arbFiles = fc.array(fc.tuple(fc.array(arbCell, { maxLength: 40, size: 'max' }), arbCuts), { maxLength: 4 })
const arbRanges = fc.array(arbRangeOf(arbCell), { maxLength: 4 })
const arbRules = fc.record({
  summed: fc.constantFrom(undefined, 'all', 'f', 'f:f'),
  sumPriority: fc.constantFrom(10, 30),
  versions: fc.constantFrom(undefined, 1, 2),
})

const SUM = setting('sum', 10, { all: 'true', type: 'STRING' })
const VERS = setting('vers', 20)

function settingsOf({ summed, sumPriority, versions }) {
  const columns = summed === 'all' ? { all: 'TRUE' } : { columns: summed }
  return [
    ...(versions ? [setting('vers', 20, { maxVersions: String(versions) })] : []),
    ...(summed ? [setting('sum', sumPriority, { type: 'STRING', ...columns })] : []),
  ]
}

/** What a stack gives, worked out a column at a time. */
function model(files, { summed, sumPriority, versions }, keepMarkers) {
  const all = files.flatMap(([cells]) => cells).sort(compare)
  const firsts = all.filter((each, at) => at === 0 || compareColumn(all[at - 1], each) !== 0)
  return firsts.flatMap((first) => {
    const column = all.filter((each) => compareColumn(first, each) === 0)
    const marker = column.find((each) => each.deleted)
    const live = column.filter((each) => !marker || each.timestamp > marker.timestamp)
    const chosen = ['all', first.family, `${first.family}:${first.qualifier}`].includes(summed)
    const total = (puts) => String(puts.reduce((sum, each) => sum + Number(each.value), 0))
    const sum = (puts) => (chosen && puts.length > 0 ? [{ ...puts[0], value: total(puts) }] : puts)
    const puts = sumPriority < 20 ? sum(live).slice(0, versions) : sum(live.slice(0, versions))
    return marker && keepMarkers ? [...puts, marker] : puts
  })
}

const sourcesOf = (files) => files.map(([cells, cuts]) => sourceOf(cells, cuts))

function scan(sources, options = {}) {
  const defaults = { columns: [], authorizations: [], defaultVisibility: bytes(''), iterators: [] }
  return scanStack({ sources, environment: environment(), ...defaults, ...options })
}

const compact = (sources, iterators, scope = 'minc', full = false) =>
  read(compactionStack({ sources, iterators, environment: environment(scope, full) }))

const values = async (iterator) => (await read(iterator)).map((each) => each.value)

test('a scan equals the model, in any range', async () => {
  const arbColumn = fc.record({ family: arbName, qualifier: fc.option(arbName, { nil: undefined }) })
  const arbReader = fc.tuple(fc.array(arbColumn, { maxLength: 3 }), fc.subarray(['a', 'b']), arbLabel)
  await fc.assert(
    fc.asyncProperty(arbFiles, arbRules, arbReader, arbRanges, (files, rules, [fetched, held, fallback], ranges) => {
      const columns = fetched.map(({ family, qualifier }) => ({
        family: bytes(family),
        qualifier: qualifier === undefined ? undefined : bytes(qualifier),
      }))
      const wanted = ({ family, qualifier }) =>
        fetched.length === 0 ||
        fetched.some((each) => each.family === family && (each.qualifier ?? qualifier) === qualifier)
      const expected = model(files, rules, false).filter(
        (one) => wanted(one) && LABELS[one.visibility || fallback](held),
      )
      const reader = { columns, authorizations: held.map(bytes), defaultVisibility: bytes(fallback) }
      const stack = scan(sourcesOf(files), { ...reader, iterators: settingsOf(rules) })
      return expectRanges(stack, ranges, expected, familiesOf(columns))
    }),
    { numRuns: 400 },
  )
})

test('a compaction equals the model, for each locality group', async () => {
  await fc.assert(
    fc.asyncProperty(arbFiles, arbRules, fc.boolean(), arbRanges, async (files, rules, full, ranges) => {
      const options = {
        sources: sourcesOf(files),
        iterators: settingsOf(rules),
        environment: environment('majc', full),
      }
      const stack = compactionStack(options)
      for (const include of [true, false]) {
        const expected = model(files, rules, !full).filter((each) => (each.family === 'f') === include)
        await expectRanges(stack, ranges, expected, { families: [bytes('f')], include })
      }
    }),
    { numRuns: 150 },
  )
})

test('a scan that is rebuilt after every cell gives the same sums', async () => {
  await fc.assert(
    fc.asyncProperty(arbFiles, async (files) => {
      const build = () => scan(sourcesOf(files), { iterators: [SUM, VERS] })
      const resumed = []
      for (let [next] = await read(build()); next; ) {
        resumed.push(next)
        ;[next] = await read(build(), new Range(toKey(next), undefined, { startInclusive: false }))
      }
      expect(resumed).toEqual(await read(build()))
    }),
    { numRuns: 50 },
  )
})

test('a batch from which nothing is dropped passes every layer untouched', async () => {
  const batch = pack([cell('a', { visibility: 'x' }), cell('b')])
  const columns = [{ family: bytes(''), qualifier: bytes('') }]
  const iterators = [VERS, setting('sum', 10, { columns: 'other', type: 'STRING' })]
  const stack = scan([() => new BatchIterator(batch)], { columns, authorizations: [bytes('x')], iterators })
  expect((await readBatches(stack, Range.rows('a', 'z'), familiesOf(columns)))[0]).toBe(batch)
})

test('a scan that drops everything is paced for each batch, and can be cancelled', async () => {
  const cancelled = new MoraineError('ABORTED', 'cancelled')
  let paces = 0
  const pace = () => (++paces === 5 ? Promise.reject(cancelled) : undefined)
  const hidden = Array.from({ length: 10 }, (_, n) => cell(`r${n}`, { visibility: 'secret' }))
  const stack = scan([sourceOf(hidden, [1])], { iterators: [SUM, VERS], environment: { ...environment(), pace } })
  await expect(read(stack)).rejects.toBe(cancelled)
})

test('a failure names the iterator that failed, and not those above it', async () => {
  const stack = scan([sourceOf([cell('r', { value: 'secret' })])], { iterators: [VERS, { ...SUM, name: 'total' }] })
  await expect(read(stack)).rejects.toEqual(failure('ITERATOR_FAILED', /^Iterator "total" \(sum\) failed: A value is/))
  const unknown = () => scan([], { iterators: [VERS, setting('com.example.Gone', 5)] })
  expect(unknown).toThrow(failure('ITERATOR_FAILED', /^Iterator "com.example.Gone".*no iterator class/))
})

test('a failure of storage passes through the iterators unchanged', async () => {
  const corrupt = new MoraineError('CORRUPT', 'bad block')
  const broken = () => ({ seek() {}, nextBatch: () => Promise.reject(corrupt) })
  await expect(read(scan([broken, sourceOf([cell('r')])], { iterators: [SUM, VERS] }))).rejects.toBe(corrupt)
})

describe('sums and deletes', () => {
  const put = (timestamp, value) => cell('r', { timestamp, value })
  const marker = (timestamp) => cell('r', { timestamp, deleted: true })

  test('with rising timestamps, compacting any files adjacent in age changes no sum', async () => {
    const arbWrites = fc.array(fc.array(fc.option(fc.nat(9), { freq: 3 }), { maxLength: 4 }), { maxLength: 5 })
    await fc.assert(
      fc.asyncProperty(arbWrites, fc.nat(4), fc.nat(4), async (writes, from, length) => {
        let time = 0n
        const files = writes.map((file) => file.map((n) => (n === null ? marker(++time) : put(++time, String(n)))))
        const sources = files.reverse().map((cells) => sourceOf(cells))
        const output = await compact(sources.slice(from, from + length), [SUM, VERS], 'majc')
        const after = scan(sources.toSpliced(from, length, sourceOf(output)), { iterators: [SUM, VERS] })
        expect(await read(after)).toEqual(await read(scan(sources, { iterators: [SUM, VERS] })))
      }),
      { numRuns: 300 },
    )
  })

  test('versioning keeps a marker beneath a newer put', async () => {
    expect(await compact([sourceOf([put(20n, '2'), marker(10n)])], [SUM, VERS])).toEqual([put(20n, '2'), marker(10n)])
  })

  test('a put written after a delete, with an older timestamp, stays deleted if only full compactions sum', async () => {
    const iterators = [{ ...SUM, options: { ...SUM.options, reduceOnFullCompactionOnly: 'true' } }]
    const older = sourceOf([marker(10n)])
    const memory = sourceOf([put(5n, '5'), put(20n, '2')])
    expect(await values(scan([memory, older], { iterators }))).toEqual(['2'])
    const flushed = sourceOf(await compact([memory], []))
    const partial = sourceOf(await compact([flushed], iterators, 'majc'))
    expect(await values(scan([partial, older], { iterators }))).toEqual(['2'])
    expect(await compact([partial, older], iterators, 'majc', true)).toEqual([put(20n, '2')])
  })
})
