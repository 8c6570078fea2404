import { expect, test } from 'vitest'
import { VirtualClock } from '../../../src/platform/memory/virtual-clock.js'
import { sleep } from '../../../src/platform/time.js'
import { WriteGate } from '../../../src/tablet/write-gate.js'

/** When each write starts, if each takes `writeMs`. A claim is `WRITER`, or `WRITER:ROWS` with a letter for each row. */
async function startTimes(claims: string[], writeMs = 10) {
  const clock = new VirtualClock()
  const gate = new WriteGate(clock)
  const outcomes: unknown[] = []
  for (const [at, claim] of claims.entries()) {
    const [writer = '', rows] = claim.split(':')
    const write = () => {
      outcomes[at] = clock.monotonic()
      return sleep(clock, writeMs)
    }
    gate.pass({ writer, rows: rows ? new Set(rows) : undefined }, write).catch((error) => {
      outcomes[at] = error.code
    })
  }
  await clock.runUntil(gate.empty())
  return outcomes
}

test.each([
  ['plain writes go together', ['a', 'b'], [0, 0]],
  ['a resend waits for its first attempt', ['a', 'a', 'b'], [0, 10, 0]],
  ['conditional writes wait only for shared rows', ['a:xy', 'b:z', 'c:y'], [0, 0, 10]],
  ['plain writes do not overtake a waiting conditional one', ['a', 'b:x', 'c'], [0, 10, 20]],
])('%s', async (_, claims, times) => {
  expect(await startTimes(claims)).toEqual(times)
})

test('a write that waits too long is refused, and never runs', async () => {
  expect(await startTimes(['a', 'a'], 5000)).toEqual([0, 'BUSY'])
})
