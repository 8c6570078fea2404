import fc from 'fast-check'
import { expect, test } from 'vitest'
import { describeSpan, intersectSpans, sameSpan, spanContains, spanRange } from '../../../src/data/row-span.js'
import { arbCell, arbField, bytes, toKey } from './model.js'

const arbSpan = fc
  .tuple(fc.uniqueArray(arbField, { minLength: 2, maxLength: 2 }), fc.boolean(), fc.boolean())
  .map(([rows, openStart, openEnd]) => {
    const [after, through] = rows.sort().map(bytes)
    return { after: openStart ? undefined : after, through: openEnd ? undefined : through }
  })

test('a span, its range and an intersection agree on every row', () => {
  fc.assert(
    fc.property(arbSpan, arbSpan, arbCell, (a, b, key) => {
      for (const row of [bytes(key.row), a.after, a.through, b.after, b.through].filter((each) => each !== undefined)) {
        const both = intersectSpans(a, b)
        expect(spanRange(a).contains(toKey({ ...key, row: row.toString('latin1') }))).toBe(spanContains(a, row))
        expect(both !== undefined && spanContains(both, row)).toBe(spanContains(a, row) && spanContains(b, row))
      }
    }),
    { numRuns: 500 },
  )
})

test('neighbours share no row', () => {
  expect(spanContains({ through: bytes('m') }, bytes('m'))).toBe(true)
  expect(spanContains({ after: bytes('m') }, bytes('m'))).toBe(false)
  expect(intersectSpans({ through: bytes('m') }, { after: bytes('m') })).toBeUndefined()
})

test('the empty row is a bound, not an open end', () => {
  expect(sameSpan({ after: bytes('') }, {})).toBe(false)
  expect(sameSpan({ after: bytes('') }, { after: bytes(''), through: undefined })).toBe(true)
  expect([{}, { after: bytes(''), through: bytes('\xff') }].map(describeSpan)).toEqual(['(-inf, +inf)', '(, \\xFF]'])
})
