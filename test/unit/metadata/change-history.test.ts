import { expect, test } from 'vitest'
import { afterRepair, isGap, withRangeEvent } from '../../../src/metadata/change-history.js'

const through = (number: number) => ({ through: Buffer.from(`r${number}`) })

test('events of a kind fold into one, and an operation that is tried again adds none', () => {
  const event = (id: string) => ({ kind: 'import' as const, id, span: {} })
  const first = withRangeEvent({ extent: {} }, event('1'))
  expect(withRangeEvent({ extent: {}, changes: first }, event('1'))).toBe(first)
  expect(withRangeEvent({ extent: {}, changes: first }, event('2'))).toMatchObject({
    last: 2,
    entries: [{ after: 0, through: 2 }],
  })
})

test('beyond 8,192 entries the oldest become a gap', () => {
  const event = { kind: 'deleteRows' as const, id: 'old' }
  const entries = Array.from({ length: 9000 }, (_, at) => ({
    span: through(at),
    after: at,
    through: at + 1,
    at: 1,
    event,
  }))
  const history = withRangeEvent({ extent: {}, changes: { last: 9000, entries } }, { ...event, id: 'new', span: {} })!
  expect(history.entries).toHaveLength(8192)
  expect(history.entries!.filter(isGap)).toMatchObject([{ through: history.entries![1]!.after }])
})

test('a repair moves beyond the positions of an earlier one, even if the row is lost', () => {
  const now = Date.UTC(2030, 0)
  const first = afterRepair({ extent: {} }, now)
  expect(afterRepair({ extent: {}, changes: first }, 0).last).toBeGreaterThan(first.last + 100_000_000)
  expect(afterRepair({ extent: {} }, now + 3_600_000).last).toBeGreaterThan(first.last + 100_000_000)
})
