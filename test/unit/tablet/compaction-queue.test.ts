import { expect, test } from 'vitest'
import { deferred } from '../../../src/base/async.js'
import { VirtualClock } from '../../../src/platform/memory/virtual-clock.js'
import { CompactionQueue } from '../../../src/tablet/compaction-queue.js'

function busyQueue() {
  const clock = new VirtualClock()
  const queue = new CompactionQueue(clock, () => 1)
  const started: string[] = []
  const blocker = deferred()
  const runs = [queue.run({ isSystem: false, files: () => 2 }, () => blocker.promise)]
  const ask = (name: string, files: () => number, isSystem = false) =>
    runs.push(queue.run({ isSystem, files }, async () => void started.push(name)))
  const finish = async () => {
    blocker.resolve()
    await Promise.all(runs)
    return started
  }
  return { clock, started, ask, finish }
}

test('system tablets run beside a long compaction, and the others go by the files that they have by then', async () => {
  const { clock, started, ask, finish } = busyQueue()
  let growing = 2
  ask('few', () => 3)
  ask('growing', () => growing)
  ask('many', () => 9)
  ask('metadata', () => 2, true)
  ask('root', () => 2, true)
  await clock.advance(1)
  expect(started).toEqual(['metadata', 'root'])
  growing = 12
  expect((await finish()).slice(2)).toEqual(['growing', 'many', 'few'])
})

test('a tablet with few files does not wait for ever', async () => {
  const { clock, ask, finish } = busyQueue()
  ask('old', () => 2)
  await clock.advance(600_000)
  ask('crowded', () => 15)
  expect(await finish()).toEqual(['old', 'crowded'])
})
