import { createServer } from 'node:http'
import type { AddressInfo } from 'node:net'
import { expect, onTestFinished, test } from 'vitest'
import { otlpExporter } from '../../../src/platform/otlp.js'
import type { Clock } from '../../../src/platform/ports.js'

type Answer = number | readonly [status: number, retryAfter: string] | 'hang up'

/** Exports to a server that gives these answers in turn, with a clock on which every wait passes at once. */
async function exportWith(answers: readonly Answer[]) {
  let requests = 0
  const mock = createServer((request, response) => {
    const answer = answers[Math.min(requests++, answers.length - 1)]!
    if (answer === 'hang up') request.socket.destroy()
    else if (typeof answer === 'number') response.writeHead(answer).end()
    else response.writeHead(answer[0], { 'retry-after': answer[1] }).end()
  })
  await new Promise<void>((resolve) => mock.listen(0, '127.0.0.1', resolve))
  onTestFinished(() => void mock.close())
  const waits: number[] = []
  const elapsed = () => waits.reduce((sum, each) => sum + each, 0)
  const clock: Clock = {
    now: elapsed,
    monotonic: elapsed,
    yield: async () => undefined,
    after(delayMs, callback) {
      waits.push(delayMs)
      const immediate = setImmediate(callback)
      return () => clearImmediate(immediate)
    },
  }
  const endpoint = `http://127.0.0.1:${(mock.address() as AddressInfo).port}`
  const sending = otlpExporter({ endpoint, headers: {} }, clock)([], new AbortController().signal)
  const outcome = await sending.then(() => 'sent', String)
  return { outcome, requests, waits }
}

test('an export is repeated after a lost connection or a busy endpoint, when the endpoint asks', async () => {
  const { outcome, waits } = await exportWith(['hang up', 503, [429, '7'], 200])
  expect(outcome).toBe('sent')
  expect(waits[1]).toBeGreaterThan(waits[0]!)
  expect(waits[2]).toBe(7000)
})

test.each([
  ['that stays busy', 503, 5],
  ['that refuses the request', 400, 1],
  ['that asks for a long wait', [429, '3600'], 1],
] as const)('an export to an endpoint %s is given up', async (_, answer, requests) => {
  expect(await exportWith([answer])).toMatchObject({ outcome: expect.stringContaining('answered'), requests })
})
