import { expect, test } from 'vitest'
import { Refusal } from '../../../src/base/refusal.js'
import { FairQueue } from '../../../src/platform/fair-queue.js'
import { VirtualClock } from '../../../src/platform/memory/virtual-clock.js'

test('behind a long backlog whose callers are giving up, the refused stay away until they would be let in', () => {
  const refusal = (retryAfterMs: number) => new Refusal('full', retryAfterMs)
  const queue = new FairQueue(new VirtualClock(), { waitMs: 1, laneMax: 1, totalMax: 9, refusal, costMs: () => 500 })
  const ticket = { lane: 1, until: 1000, bytes: 0, standing: 'new' } as const
  const advice = () => {
    try {
      return void queue.wait(ticket)
    } catch (error) {
      return (error as Refusal).retryAfterMs
    }
  }
  expect(Array.from({ length: 3 }, advice)).toEqual([undefined, 500, 1000])
  queue.noteGivingUp(1)
  expect(Array.from({ length: 3 }, advice)).toEqual([1500, 5000, 5000])
})
