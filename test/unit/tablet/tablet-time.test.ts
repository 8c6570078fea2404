import { expect, test } from 'vitest'
import { BatchBuilder } from '../../../src/data/batch-builder.js'
import { cellsOf } from '../../../src/data/cell.js'
import { Mutation } from '../../../src/data/mutation.js'
import { mutationStarts } from '../../../src/data/mutation-starts.js'
import { TabletTime } from '../../../src/tablet/tablet-time.js'
import { put } from '../../api/support.js'

function stamp(time: TabletTime, now: number, ...mutations: Mutation[]) {
  const builder = new BatchBuilder()
  for (const mutation of mutations) mutation.packInto(builder)
  const batch = builder.build()
  time.stamp(batch, mutationStarts(batch), now)
  return cellsOf(batch).map((cell) => Number(cell.timestamp))
}

test('millisecond time does not follow a clock that goes back', () => {
  const time = new TabletTime({ type: 'millis', last: 0 })
  expect([2 ** 41, 50, 2 ** 42].flatMap((now) => stamp(time, now, put('a')))).toEqual([2 ** 41, 2 ** 41, 2 ** 42])
})

test('only a put of a column deleted in this millisecond moves the time on', () => {
  const time = new TabletTime({ type: 'millis', last: 0 })
  expect(stamp(time, 100, new Mutation('a').delete('f', 'q'), put('b'))).toEqual([100, 100])
  expect(stamp(time, 100, put('a'), put('a'))).toEqual([101, 101])
})

test('after loading or replay, the last millisecond is not used again', () => {
  const time = new TabletTime({ type: 'millis', last: 100 })
  expect(stamp(time, 100, put('a'))).toEqual([101])
  time.observe(200)
  expect(stamp(time, 200, put('a'))).toEqual([201])
})

test('logical time counts mutations, and leaves chosen timestamps alone', () => {
  const time = new TabletTime({ type: 'logical', last: 5 })
  expect(stamp(time, 100, put('a').put('f', 'x', '', { timestamp: 99 }), put('b'))).toEqual([6, 99, 7])
})

const erase = (row: string, timestamp?: number) => new Mutation(row).delete('f', 'q', { timestamp })

test('a batch takes one step, however many deletes and puts it holds, and its last word on each cell wins', () => {
  const time = new TabletTime({ type: 'millis', last: 0 })
  const pairs = ['a', 'a', 'b', 'c'].flatMap((row) => [erase(row), put(row)])
  expect(stamp(time, 100, ...pairs, erase('c'), put('d'))).toEqual([100, 100, 100, 101, 100, 101, 100, 100, 100, 101])
})

test('a marker with the timestamp of the last write does not hide the next put', () => {
  const time = new TabletTime({ type: 'millis', last: 5000 })
  expect(stamp(time, 100, put('a'))).toEqual([5001])
  expect(stamp(time, 100, erase('a', 5001))).toEqual([5001])
  expect(stamp(time, 100, put('a'))).toEqual([5002])
})

test('steps that come faster than time passes make writes rest, so the time stays a second ahead at most', () => {
  const time = new TabletTime({ type: 'millis', last: 0 })
  let now = 1
  for (let batch = 0; batch < 5000; batch++) {
    now += time.restMs(now)
    stamp(time, now, erase('a'), put('a'))
    expect(time.last - now).toBeLessThanOrEqual(1002)
  }
  expect(now).toBeLessThan(5000)
})
