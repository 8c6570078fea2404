import fc from 'fast-check'
import { expect, test } from 'vitest'
import { MoraineError } from '../../../src/base/errors.js'
import { Slot } from '../../../src/data/cell-batch.js'
import { stackConfigured } from '../../../src/iterators/configured.js'
import { Cursor } from '../../../src/iterators/cursor.js'
import { defineFilter } from '../../../src/iterators/filter.js'
import { ALL_FAMILIES } from '../../../src/iterators/iterator.js'
import { mergeIterators } from '../../../src/iterators/merge.js'
import { arbCell, arbRange, cell, compare, failure, toKey, unpack, within } from '../data/model.js'
import { arbCuts, environment, read, setting, sourceOf } from './harness.js'

const cells = [cell('a', { value: 'yes' }), cell('b', { value: 'no' }), cell('c', { deleted: true })]
const filterOf = (accepts) => defineFilter({ options: [], predicate: () => accepts })
const stackOf = (definition, settings, surroundings = environment()) =>
  stackConfigured(sourceOf(cells, [2]), settings, surroundings, () => definition)

test('a filter keeps what it accepts, or the rest when negated, and always delete markers', async () => {
  const filter = filterOf((view) => view.text(Slot.Value) === 'yes')
  expect(await read(stackOf(filter, [setting('f', 1)]))).toEqual([cells[0], cells[2]])
  expect(await read(stackOf(filter, [setting('f', 1, { negate: 'true' })]))).toEqual([cells[1], cells[2]])
})

test.each([new TypeError('oops'), new MoraineError('NOT_SERVING', 'oops'), 'oops'])(
  'an iterator that throws %s is blamed once',
  async (thrown) => {
    const filter = filterOf(() => {
      throw thrown
    })
    const stack = stackOf(filter, [setting('upper', 2), setting('lower', 1)])
    await expect(read(stack)).rejects.toEqual(failure('ITERATOR_FAILED', /^Iterator "lower" \(lower\) failed: oops$/))
  },
)

test('an iterator is not blamed for a cancellation that it meets in pace', async () => {
  const cancelled = new MoraineError('ABORTED', 'cancelled')
  const pace = () => {
    throw cancelled
  }
  const pacing = { create: (_source, _options, given) => ({ seek() {}, nextBatch: () => given.pace() }) }
  await expect(read(stackOf(pacing, [setting('p', 1)], { ...environment(), pace }))).rejects.toBe(cancelled)
})

test('an iterator can open several copies of the stack beneath it', async () => {
  const doubling = { create: (source) => mergeIterators([source(), source()]) }
  const output = await read(stackOf(doubling, [setting('a', 1), setting('b', 2)]))
  expect(output).toEqual(cells.flatMap((each) => [each, each, each, each]))
})

test('a cursor steps and skips as an index into the sorted cells does', async () => {
  const arbMoves = fc.array(fc.option(arbCell, { freq: 2 }))
  const arbCells = fc.array(arbCell, { maxLength: 60, size: 'max' })
  await fc.assert(
    fc.asyncProperty(arbCells, arbCuts, arbRange, arbMoves, async (all, cuts, range, moves) => {
      let rest = within(all.toSorted(compare), range)
      const cursor = new Cursor(sourceOf(all, cuts)())
      await cursor.seek(range, ALL_FAMILIES)
      for (const target of moves) {
        await (target ? cursor.skipTo(toKey(target)) : cursor.next())
        rest = target ? rest.filter((each) => compare(each, target) >= 0) : rest.slice(1)
        expect(cursor.valid ? unpack(cursor.batch)[cursor.position] : undefined).toEqual(rest[0])
      }
    }),
    { numRuns: 200 },
  )
})
