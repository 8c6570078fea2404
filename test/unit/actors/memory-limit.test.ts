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
