import { expect, test } from 'vitest'
import { firstAnswer } from '../../../src/platform/etcd/first-answer.js'
import { VirtualClock } from '../../../src/platform/memory/virtual-clock.js'
import { sleep } from '../../../src/platform/time.js'

const TIMEOUT_MS = 1000
type Reply = readonly [afterMs: number, outcome: 'answer' | 'outage' | 'refusal']
const SILENT: Reply = [TIMEOUT_MS, 'outage']

/** Each member gives its replies in turn, and then repeats the last. */
async function ask(...members: Reply[][]) {
  const clock = new VirtualClock()
  const asked: string[] = []
  const isOutage = (error: unknown) => error === 'outage'
  const attempt = async (turn: number) => {
    const replies = members[turn]!
    const [afterMs, outcome] = replies.length > 1 ? replies.shift()! : replies[0]!
    asked.push(`${turn} at ${clock.monotonic()}`)
    await sleep(clock, afterMs, undefined)
    if (outcome !== 'answer') throw outcome
  }
  const work = firstAnswer(clock, { count: members.length, timeoutMs: TIMEOUT_MS, isOutage }, attempt).then(
    ({ turn }) => `answer of ${turn} at ${clock.monotonic()}`,
    (error) => `${error} at ${clock.monotonic()}`,
  )
  // Long enough to show any attempt that is made after the outcome.
  await clock.advance(10 * TIMEOUT_MS)
  expect(clock.pendingTimers).toBe(0)
  return { outcome: await work, asked }
}

test('a quick member is the only one asked', async () => {
  expect(await ask([[10, 'answer']], [SILENT])).toEqual({ outcome: 'answer of 0 at 10', asked: ['0 at 0'] })
})

test('the next member is asked at once after an outage, and soon after silence', async () => {
  expect(await ask([[10, 'outage']], [SILENT], [[10, 'answer']])).toEqual({
    outcome: 'answer of 2 at 320',
    asked: ['0 at 0', '1 at 10', '2 at 310'],
  })
})

test('a slow member can still be the first to answer', async () => {
  expect((await ask([[400, 'answer']], [SILENT])).outcome).toBe('answer of 0 at 400')
})

test('a refusal is final', async () => {
  expect(await ask([[10, 'refusal']], [[10, 'answer']])).toEqual({ outcome: 'refusal at 10', asked: ['0 at 0'] })
})

test('it fails as soon as every member has', async () => {
  expect(await ask([[10, 'outage']], [[10, 'outage']])).toEqual({
    outcome: 'outage at 20',
    asked: ['0 at 0', '1 at 10'],
  })
})

test('a member that failed is asked again while another is silent, until the time is up', async () => {
  const failing: Reply = [10, 'outage']
  expect((await ask([SILENT], [failing, [10, 'answer']])).outcome).toBe('answer of 1 at 610')
  expect(await ask([SILENT], [failing])).toEqual({
    outcome: 'outage at 1000',
    asked: ['0 at 0', '1 at 300', '1 at 600', '1 at 900'],
  })
})
