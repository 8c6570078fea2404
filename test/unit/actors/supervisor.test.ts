import { expect, test } from 'vitest'
import { createMachine } from 'xstate'
import { supervising } from '../../../src/actors/supervisor.js'
import { type ErrorCode, MoraineError } from '../../../src/base/errors.js'
import { startActor } from '../../../src/platform/actor-runtime.js'
import { VirtualClock } from '../../../src/platform/memory/virtual-clock.js'
import { silentTelemetry } from '../../../src/platform/telemetry.js'

/** Its first runs fail with `code` after a millisecond. */
function supervise(code: ErrorCode, failures: number) {
  const clock = new VirtualClock()
  const signals: AbortSignal[] = []
  const fails = () => signals.length <= failures
  const child = createMachine({
    initial: 'up',
    output: () => ({ error: fails() ? new MoraineError(code, code) : undefined }),
    states: { up: { after: { 1: { guard: fails, target: 'down' } }, on: { stop: 'down' } }, down: { type: 'final' } },
  })
  const create = (signal: AbortSignal) => ({ run: signals.push(signal) })
  const input = { name: 'child', ports: { clock, telemetry: silentTelemetry }, create }
  return {
    clock,
    signals,
    actor: startActor(clock, supervising(child), input, { onError: (error) => expect.fail(String(error)) }),
  }
}

test('outages never use up the restarts, and each run ends before the next', async () => {
  const { clock, signals, actor } = supervise('UNAVAILABLE', 20)
  await clock.advance(60_000)
  expect(signals.map((signal) => signal.aborted)).toEqual([...Array(20).fill(true), false])
  actor.send({ type: 'stop' })
  await clock.advance(1)
  expect(actor.getSnapshot()).toMatchObject({ value: 'stopped', output: { error: undefined } })
})

test.each([
  ['CORRUPT', 9],
  ['UNSUPPORTED_FORMAT', 1],
] as const)('it gives up on %s after %i runs', async (code, runs) => {
  const { clock, signals, actor } = supervise(code, 100)
  await clock.advance(60_000)
  expect(signals).toHaveLength(runs)
  expect(actor.getSnapshot()).toMatchObject({ value: 'escalated', output: { error: { code } } })
})

test('a stop between runs starts no other', async () => {
  const { clock, signals, actor } = supervise('TIMEOUT', 100)
  await clock.advance(3)
  actor.send({ type: 'stop' })
  await clock.advance(60_000)
  expect([signals.length, actor.getSnapshot().value]).toEqual([1, 'stopped'])
})

test('halting the supervisor ends the run', () => {
  const { signals, actor } = supervise('TIMEOUT', 0)
  actor.stop()
  expect(signals[0]!.aborted).toBe(true)
})
