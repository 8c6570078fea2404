import { expect, test, vi } from 'vitest'
import { MemoryLimit } from '../../../src/actors/tablet-server/memory-limit.js'
import { MoraineError } from '../../../src/base/errors.js'
import { VirtualClock } from '../../../src/platform/memory/virtual-clock.js'
import { silentTelemetry } from '../../../src/platform/telemetry.js'

function fullServer(problem?: MoraineError) {
  const clock = new VirtualClock()
  const tablets = [20, 80].map((bytes) => ({
    problem,
    state: { activeBytes: bytes, memoryBytes: bytes },
    flusher: { hasWork: false, request: vi.fn() },
  }))
  const limit = new MemoryLimit(
    { clock, telemetry: silentTelemetry },
    () => 100,
    () => tablets as never,
  )
  limit.changed(100)
  return { clock, tablets, limit, write: vi.fn(async () => 'written') }
}

test('at the limit, a write waits until the largest tablet has flushed', async () => {
  const { clock, tablets, limit, write } = fullServer()
  const admitted = limit.admit(1, write)
  await clock.advance(100)
  expect(write).not.toHaveBeenCalled()
  expect(tablets.map(({ flusher }) => flusher.request.mock.calls.length)).toEqual([0, 1])
  limit.changed(-80)
  expect(await clock.runUntil(admitted)).toBe('written')
})

test.each([
  ['BUSY', undefined],
  ['STORAGE_FULL', new MoraineError('STORAGE_FULL', 'No room')],
])('a write that finds no room is refused as %s', async (code, problem) => {
  const { clock, limit, write } = fullServer(problem)
  await expect(clock.runUntil(limit.admit(1, write))).rejects.toMatchObject({ code })
  expect(write).not.toHaveBeenCalled()
})

test("a write that waits for another under way is told to come back, and not given a stalled table's error", async () => {
  const { clock, limit, write } = fullServer(new MoraineError('STORAGE_FULL', 'No room'))
  limit.changed(-10)
  void limit.admit(30, () => new Promise(() => undefined))
  await expect(clock.runUntil(limit.admit(1, write))).rejects.toMatchObject({ code: 'BUSY' })
})

test('the held writers of a stalled table do not keep waking each other', async () => {
  const clock = new VirtualClock()
  const problem = new MoraineError('STORAGE_FULL', 'No room')
  const tablet = { problem, mustStall: true, extent: { tableId: '1' }, state: { activeBytes: 100, memoryBytes: 100 } }
  let looks = 0
  const probe = () => expect(++looks).toBeLessThan(100)
  const limit = new MemoryLimit(
    { clock, telemetry: { ...silentTelemetry, probe } },
    () => 100,
    () => [tablet] as never,
  )
  limit.changed(100)
  const outcomes = [1, 2].map(() => limit.admit(1, async () => 'written', '1').catch(({ code }) => code))
  expect(await clock.runUntil(Promise.all(outcomes))).toEqual(['STORAGE_FULL', 'STORAGE_FULL'])
})
