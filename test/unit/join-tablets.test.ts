import fc from 'fast-check'
import { expect, test } from 'vitest'
import { spanContains } from '../../src/data/row-span.js'
import { joinRecords } from '../../src/fate/join-tablets.js'
import { emptyTablet, type TabletRecord } from '../../src/metadata/tablet-record.js'

const row = (number: number) => Buffer.from(String(number).padStart(6, '0'))

/** Part N holds just row N, in the files that it lists, oldest first. */
function partsWith(paths: string[][]): TabletRecord[] {
  return paths.map((own, at) => {
    const span = { after: at > 0 ? row(at - 1) : undefined, through: row(at) }
    return {
      ...emptyTablet({ tableId: '1', ...span }, 'logical'),
      files: own.map((path, order) => ({ path, sizeBytes: 9, span: order % 2 ? span : {}, order, bytes: 1, cells: 1 })),
    }
  })
}

test('every row keeps its files in their order of age, however the parts disagree', () => {
  fc.assert(
    fc.property(fc.array(fc.shuffledSubarray([...'vwxyz']), { minLength: 1, maxLength: 6 }), (paths) => {
      const { files } = joinRecords(partsWith(paths))
      const seen = paths.map((_, at) => files.filter(({ span }) => spanContains(span, row(at))).map(({ path }) => path))
      expect(seen).toEqual(paths)
      expect(files.map(({ order }) => order)).toEqual(files.map((_, at) => at + 1))
    }),
  )
})

test('the shares of a file become one reference again, among 10,000 other files', () => {
  const { files } = joinRecords(partsWith(Array.from({ length: 10_000 }, (_, at) => ['shared', `own${at}`])))
  expect(files).toHaveLength(10_001)
  expect(files[0]).toMatchObject({ path: 'shared', bytes: 10_000, span: { after: undefined, through: row(9999) } })
})

test('the joined tablet has the greatest time and compaction of its parts', () => {
  const [first, second] = partsWith([[], []])
  const joined = joinRecords([{ ...first, time: { type: 'logical', last: 7 }, compacted: 3 }, second])
  expect(joined).toMatchObject({ time: { last: 7 }, compacted: 3 })
})
