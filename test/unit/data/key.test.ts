import fc from 'fast-check'
import { expect, test } from 'vitest'
import { compareKeys } from '../../../src/data/cell-batch.js'
import { Key } from '../../../src/data/key.js'
import { fromWords, highWord, lowWord } from '../../../src/data/timestamp.js'
import { arbCell, compare, failure, MAX, MIN, pack, toKey } from './model.js'

test('keys and packed cells sort as the model does', () => {
  fc.assert(
    fc.property(arbCell, arbCell, (a, b) => {
      expect(Math.sign(Key.compare(toKey(a), toKey(b)))).toBe(compare(a, b))
      expect(Math.sign(compareKeys(pack([a]), 0, pack([a, b]), 1))).toBe(compare(a, b))
    }),
    { numRuns: 2000 },
  )
})

test('the following key is after all that are equal to that depth, and skips no other', () => {
  const depths = ['row', 'family', 'qualifier', 'visibility', 'timestamp'] as const
  fc.assert(
    fc.property(arbCell, arbCell, fc.nat(4), fc.nat(5), (key, random, depth, shared) => {
      const other = { ...random, ...Object.fromEntries(depths.slice(0, shared).map((field) => [field, key[field]])) }
      const equal = depths.slice(0, depth + 1).every((field) => key[field] === other[field])
      const following = toKey(key).following(depths[depth])
      expect(Key.compare(toKey(other), following) < 0).toBe(equal || compare(other, key) < 0)
    }),
    { numRuns: 2000 },
  )
})

test('a key without a timestamp has the greatest', () => {
  expect(String(new Key({ row: 'r\0', family: 'é', qualifier: '\\' }))).toBe(`r\\x00 \\xC3\\xA9:\\\\ [] ${MAX}`)
})

test.each([MAX + 1n, MIN - 1n, 1.5, 2 ** 53, Number.NaN, '1'])('the timestamp %s is refused', (timestamp) => {
  expect(() => new Key({ row: 'r', timestamp })).toThrow(failure('INVALID_ARGUMENT', 'timestamp'))
})

test.each([1, null, undefined, {}])('the row %s is refused', (row) => {
  expect(() => new Key({ row })).toThrow(failure('INVALID_ARGUMENT', 'string or a Uint8Array'))
})

test('a timestamp survives being split into words', () => {
  fc.assert(fc.property(fc.bigInt(MIN, MAX), (time) => fromWords(highWord(time), lowWord(time)) === time))
})
