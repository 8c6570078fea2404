import { expect, test } from 'vitest'
import { VirtualClock } from '../../../src/platform/memory/virtual-clock.js'
import { sleep } from '../../../src/platform/time.js'
import { Turns } from '../../../src/platform/turns.js'

async function startTimes(durations: number[], signal?: AbortSignal) {
  const clock = new VirtualClock()
  const turns = new Turns(clock, 2, 100)
  const run = (durationMs: number) =>
    turns
      .run(async () => {
        const start = clock.monotonic()
        await sleep(clock, durationMs)
        return start
      }, signal)
      .catch((error) => error.code)
  const times = await clock.runUntil(Promise.all(durations.map(run)))
  expect(turns.isIdle).toBe(true)
  return times
}

test('tasks take turns in order', async () => {
  expect(await startTimes([60, 70, 60, 60, 60])).toEqual([0, 0, 60, 70, 120])
})

test('stuck tasks hold the others up for a moment only', async () => {
  expect(await startTimes([9000, 9000, 10, 10, 10])).toEqual([0, 0, 100, 100, 110])
})

test('a cancelled task does not wait for its turn', async () => {
  expect(await startTimes([10, 10, 10], AbortSignal.abort())).toEqual([0, 0, 'ABORTED'])
})
