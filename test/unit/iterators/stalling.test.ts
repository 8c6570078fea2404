import { setTimeout as sleep } from 'node:timers/promises'
import { expect, test } from 'vitest'
import { iterators, Mutation, open, Range } from '../../../src/index.js'
import { scanStack } from '../../../src/iterators/stack.js'
import { pacer } from '../../../src/platform/time.js'
import { bytes, cell, failure, pack } from '../data/model.js'
import { environment, read, sourceOf } from './harness.js'

const clock = { monotonic: () => performance.now(), yield: () => new Promise((resolve) => setImmediate(resolve)) }
const catastrophic = iterators.regex({ value: '(a+)+(.*a){20}[bc]' })
const value = 'a'.repeat(2000)
const stackOver = (source, setting, pace) =>
  scanStack({
    sources: [source],
    iterators: [setting],
    environment: { ...environment(), pace },
    columns: [],
    authorizations: [],
    defaultVisibility: bytes(''),
  })

test.each([
  catastrophic,
  iterators.requireVisibility(),
  iterators.familyCounts(),
  iterators.largeRows({ maxColumns: 1 }),
])('$name over endless cells lets timers run, and can be cancelled', async (setting) => {
  const batch = pack(Array.from({ length: 100 }, () => cell('r', { value })))
  const cancel = new AbortController()
  const endless = () => ({ seek() {}, nextBatch: async () => batch })
  const reading = read(stackOver(endless, setting, pacer(clock, cancel.signal)))
  for (let tick = 0; tick < 3; tick++) await sleep(1)
  cancel.abort()
  await expect(reading).rejects.toThrow(failure('ABORTED', 'cancelled'))
})

test('a pattern pauses within a batch, and refuses a field that would take too long', async () => {
  let pauses = 0
  const large = iterators.regex({ value: 'b{1000}' })
  const run = (cells) => read(stackOver(sourceOf(cells), large, () => void pauses++))
  await run(Array.from({ length: 20 }, () => cell('r', { value })))
  expect(pauses).toBeGreaterThanOrEqual(20)
  await expect(run([cell('r', { value: value.repeat(50) })])).rejects.toThrow('use a shorter pattern')
})

test('a server answers others while a catastrophic pattern runs', async () => {
  const db = await open({ memory: true })
  try {
    await db.tables.create('t')
    const writer = db.writer('t')
    for (let row = 0; row < 500; row++) await writer.add(new Mutation(`r${row}`).put('f', 'q', value))
    await writer.close()
    const cancel = new AbortController()
    // Each keeps every cell, after matching it in vain.
    const layers = Array.from({ length: 50 }, (_, at) => ({
      ...catastrophic,
      name: `p${at}`,
      priority: 30 + at,
      options: { ...catastrophic.options, negate: 'true' },
    }))
    const slow = db.scan('t', { iterators: layers, signal: cancel.signal }).toArray()
    for (let turn = 0; turn < 3; turn++) {
      await sleep(1)
      expect(await db.scan('t', { range: Range.exact('r7') }).toArray()).toHaveLength(1)
    }
    cancel.abort()
    await expect(slow).rejects.toThrow(failure('ABORTED', 'cancelled'))
  } finally {
    await db.close()
  }
})
