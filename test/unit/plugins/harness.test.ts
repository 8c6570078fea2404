import { expect, test } from 'vitest'
import { defineCombiner, defineFilter, defineIterator, Key, Range, testIterator } from '../../../src/plugin.js'

const entries = [3, 1, 2].flatMap((n) =>
  ['a', 'b'].map((row) => ({ key: new Key({ row, timestamp: n }), value: `${n}` })),
)
const valuesOf = async (plugin, options = {}) =>
  (await testIterator(plugin, { entries, options })).map(({ value }) => String(value))

const numbering = (widen: (range: Range) => Range) =>
  defineIterator({
    create: () =>
      async function* (source, range) {
        let seen = 0
        for await (const { key } of source.read(widen(range)))
          if (++seen && range.contains(key)) yield { key, value: `${seen}` }
      },
  })

test('gives the result of a plug-in that can resume anywhere', async () => {
  const joined = defineCombiner({ create: () => (newer, older) => `${newer}${older}` })
  expect(await valuesOf(joined, { all: 'true' })).toEqual(['321', '321'])
  expect(await valuesOf(numbering(Range.all))).toEqual([...'123456'])
})

test('catches an iterator that depends on where its scan began', () =>
  expect(valuesOf(numbering((range) => range))).rejects.toThrow(/a scan (from|after) .* instead of/))

test('a filter that gives no verdict fails, and does not drop everything', () =>
  expect(valuesOf(defineFilter({ create: () => () => undefined as never }))).rejects.toThrow('not true or false'))
