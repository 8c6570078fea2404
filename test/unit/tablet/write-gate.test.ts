import { expect, test } from 'vitest'
import { VirtualClock } from '../../../src/platform/memory/virtual-clock.js'
import { silentTelemetry } from '../../../src/platform/telemetry.js'
import { sleep } from '../../../src/platform/time.js'
import { WriteGate } from '../../../src/tablet/write-gate.js'

/** When each write starts, if each takes `writeMs`. A claim is `WRITER:ROWS`, with a letter for each row, and `?` after a write that reads. */
async function startTimes(claims: string[], writeMs = 10) {
  const clock = new VirtualClock()
  const gate = new WriteGate({ clock, telemetry: silentTelemetry })
  const outcomes: unknown[] = []
  for (const [at, claim] of claims.entries()) {
    const [writer = '', rows = ''] = claim.replace('?', '').split(':')
    const write = () => {
      outcomes[at] = clock.monotonic()
      return sleep(clock, writeMs)
    }
    gate.pass({ writer, reads: claim.endsWith('?'), rows: () => new Set(rows) }, write).catch((error) => {
      outcomes[at] = error.code
    })
  }
  await clock.runUntil(gate.empty())
  return outcomes
}

test.each([
  ['plain writes go together', ['a:x', 'b:x'], [0, 0]],
  ['a resend waits for its first attempt', ['a', 'a', 'b'], [0, 10, 0]],
  ['conditional writes wait only for shared rows', ['a:xy?', 'b:z?', 'c:y?'], [0, 0, 10]],
  ['plain writes do not overtake a waiting conditional one', ['a:x', 'b:x?', 'c:x'], [0, 10, 20]],
  ['a conditional write holds no plain write to other rows', ['a:x?', 'b:yz', 'c:zx'], [0, 0, 10]],
])('%s', async (_, claims, times) => {
  expect(await startTimes(claims)).toEqual(times)
})

test('a write that waits too long is refused, and never runs', async () => {
  expect(await startTimes(['a', 'a'], 5000)).toEqual([0, 'BUSY'])
})
