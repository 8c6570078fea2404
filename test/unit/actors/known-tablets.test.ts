import fc from 'fast-check'
import { expect, test } from 'vitest'
import { KnownTablets } from '../../../src/actors/master/known-tablets.js'
import { Key } from '../../../src/data/key.js'
import type { Range } from '../../../src/data/range.js'
import { extentKey, metadataRow } from '../../../src/metadata/extent.js'
import { emptyTablet, type TabletRecord } from '../../../src/metadata/tablet-record.js'

const rowOf = ({ extent }: TabletRecord) => metadataRow(extent.tableId, extent.through)

/** The rows of tables with these splits. A table without a list does not exist. */
function rowsOf(tables: Record<string, string[] | undefined>): TabletRecord[] {
  return Object.entries(tables)
    .flatMap(([tableId, splits]) => {
      const ends = splits?.map((split) => Buffer.from(split))
      return ends ? [...ends, undefined].map((through, at) => ({ tableId, after: ends[at - 1], through })) : []
    })
    .map((extent) => emptyTablet(extent, 'millis'))
    .sort((a, b) => rowOf(a).compare(rowOf(b)))
}

function copyOf(store: { rows: TabletRecord[]; fails?: boolean }): KnownTablets {
  return new KnownTablets('user', {
    readLevel: async () => store.rows,
    async readRanges(_, ranges: readonly Range[]) {
      if (store.fails) throw new Error('no answer')
      return store.rows.filter((row) => ranges.some((range) => range.contains(Key.first({ row: rowOf(row) }))))
    },
  })
}

test('reading the changed rows gives what reading all rows would', () => {
  const anySplits = fc.option(fc.subarray(['', 'a', 'a\0', 'b', 'c']), { nil: undefined })
  const anyRows = fc.record({ '1': anySplits, '10': anySplits, '2': anySplits }).map(rowsOf)
  const without = (rows: TabletRecord[], others: TabletRecord[]) =>
    rows.filter((row) => !others.some(({ extent }) => extentKey(extent) === extentKey(row.extent)))
  return fc.assert(
    fc.asyncProperty(anyRows, anyRows, async (before, after) => {
      const store = { rows: before }
      const known = copyOf(store)
      await known.refresh()
      store.rows = after
      known.doubt([...without(before, after), ...without(after, before)].map(({ extent }) => extent))
      expect(await known.refresh()).toBe(without(after, before).length)
      expect(known.all).toEqual(after)
    }),
  )
})

test('a lasting doubt stays until all rows are read, and a failed read loses none', async () => {
  const store = { rows: rowsOf({ 1: ['a', 'b'] }), fails: false }
  const known = copyOf(store)
  expect([await known.refresh(), await known.refresh()]).toEqual([3, 0])
  known.doubt([store.rows[1]!.extent], true)
  expect([await known.refresh(), await known.refresh()]).toEqual([1, 1])
  store.fails = true
  await expect(known.refresh()).rejects.toThrow('no answer')
  expect([await known.refresh(), await known.refresh()]).toEqual([3, 0])
})
