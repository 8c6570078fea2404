import fc from 'fast-check'
import { expect, test } from 'vitest'
import { Key } from '../../../src/data/key.js'
import { Range } from '../../../src/data/range.js'
import { arbCell, arbField, arbRange, bytes, compare, failure, toKey } from './model.js'

const many = { numRuns: 1000 }

test('a range holds the keys between its bounds', () => {
  fc.assert(
    fc.property(
      fc.tuple(arbCell, arbCell, arbCell),
      fc.boolean(),
      fc.boolean(),
      (keys, startInclusive, endInclusive) => {
        const [start, end] = keys.slice(1).sort(compare)
        const range = new Range(toKey(start), toKey(end), { startInclusive, endInclusive })
        for (const key of keys) {
          const started = startInclusive ? compare(key, start) >= 0 : compare(key, start) > 0
          const ended = endInclusive ? compare(key, end) > 0 : compare(key, end) >= 0
          expect(range.contains(toKey(key))).toBe(started && !ended)
        }
      },
    ),
    many,
  )
})

test('a range of rows holds whole rows', () => {
  fc.assert(
    fc.property(arbCell, arbField, arbField, fc.boolean(), fc.boolean(), (key, a, b, startInclusive, endInclusive) => {
      const [first, last] = [a, b].sort()
      const range = Range.rows(bytes(first), bytes(last), { startInclusive, endInclusive })
      for (const row of [key.row, first, last]) {
        const held = (startInclusive ? row >= first : row > first) && (endInclusive ? row <= last : row < last)
        expect(range.contains(toKey({ ...key, row }))).toBe(held)
      }
    }),
    many,
  )
})

test('exact and prefix ranges hold what their fields say', () => {
  const fields = ['row', 'family', 'qualifier', 'visibility'] as const
  fc.assert(
    fc.property(arbCell, arbCell, fc.nat(3), fc.nat(4), (key, random, depth, shared) => {
      const given = fields.slice(0, depth + 1).map((field, at) => (at < shared ? key : random)[field])
      const equal = given.map((text, at) => key[fields[at]] === text)
      expect(Range.exact(...given.map(bytes)).contains(toKey(key))).toBe(equal.every(Boolean))
      if (depth === 3) return
      const prefixed = equal.slice(0, -1).every(Boolean) && key[fields[depth]].startsWith(given[depth])
      expect(Range.prefix(...given.map(bytes)).contains(toKey(key))).toBe(prefixed)
    }),
    many,
  )
})

const boundsOf = (ranges: Range[]) =>
  ranges.flatMap(({ start, end }) => [start, end]).filter((key) => key !== undefined)

test('an intersection holds the keys of both', () => {
  fc.assert(
    fc.property(arbRange, arbRange, arbCell, (a, b, random) => {
      for (const key of [toKey(random), ...boundsOf([a, b])]) {
        expect(a.intersect(b)?.contains(key) ?? false).toBe(a.contains(key) && b.contains(key))
      }
    }),
    many,
  )
})

test('merged ranges are sorted and hold each key of any range once', () => {
  fc.assert(
    fc.property(fc.array(arbRange, { maxLength: 5 }), arbCell, (ranges, random) => {
      const merged = Range.merge(ranges)
      expect(boundsOf(merged)).toEqual(boundsOf(merged).sort(Key.compare))
      for (const key of [toKey(random), ...boundsOf(ranges)]) {
        expect(merged.filter((range) => range.contains(key)).length).toBe(Number(ranges.some((r) => r.contains(key))))
      }
    }),
    many,
  )
})

test('ranges that touch are joined', () => {
  const halves = [Range.rows('m', 'z', { startInclusive: false }), Range.rows('a', 'm')]
  expect(Range.merge(halves)).toEqual([Range.rows('a', 'z')])
})

test('a reversed range is refused, and an empty one is not', () => {
  expect(() => Range.rows('b', 'a')).toThrow(failure('INVALID_ARGUMENT', 'before its start'))
  expect(() => new Range(new Key({ row: 'b' }), new Key({ row: 'a' }))).toThrow(failure('INVALID_ARGUMENT', 'before'))
  expect(Range.rows('a', 'a', { startInclusive: false, endInclusive: false }).isEmpty()).toBe(true)
  expect(Range.rows('a', 'a').isEmpty()).toBe(false)
})
