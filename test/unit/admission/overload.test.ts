// A server on a virtual clock, whose work takes a known time.
import { setMaxListeners } from 'node:events'
import { expect, test } from 'vitest'
import { Admission } from '../../../src/admission/admission.js'
import { fromFailure, toFailure } from '../../../src/base/codec.js'
import { MoraineError } from '../../../src/base/errors.js'
import { Refusal } from '../../../src/base/refusal.js'
import { Catalog } from '../../../src/metadata/catalog.js'
import { VirtualClock } from '../../../src/platform/memory/virtual-clock.js'
import { sleep } from '../../../src/platform/time.js'
import { Patience } from '../../../src/protocol/patience.js'
import { Caller } from '../../../src/security/caller.js'
import { SeededRandom } from '../../property/world/random.js'

const WORK_MS = 10
const SLICE_MS = 5
const DATA = { extent: { tableId: '1' } }

/** Its event loop has one processor: a turn lasts for a slice of each task that is at work. */
function server() {
  const clock = new VirtualClock()
  const stop = new AbortController()
  let freeAt = 0
  const compute = (durationMs: number) => {
    freeAt = Math.max(freeAt, clock.monotonic()) + durationMs
    return sleep(clock, freeAt - clock.monotonic())
  }
  const loop = Object.assign(Object.create(null), {
    monotonic: () => clock.monotonic(),
    after: (delayMs: number, callback: () => void) => clock.after(delayMs, callback),
    yield: () => sleep(clock, 0).then(() => compute(0)),
  })
  const admission = new Admission({ clock: loop, telemetry: { log() {}, probe() {} } }, stop.signal)
  const system = { instanceName: '', instanceId: '', nextId: 0, properties: {} }
  const catalog = new Catalog({ revision: 1, system, namespaces: new Map(), tables: new Map(), users: new Map() }, {})
  const user = (id: number) =>
    new Caller(catalog, { id, name: `u${id}`, passwordSerial: 0, authorizations: [], permissions: [] }, {})
  const burn = async () => {
    for (let spent = 0; spent < WORK_MS; spent += SLICE_MS) await compute(SLICE_MS)
  }
  const lifetime = new AbortController().signal
  setMaxListeners(0, lifetime)
  const patience = new Patience({ clock, random: new SeededRandom(1) }, lifetime, 60_000)
  const counts = { sent: 0, started: 0 }
  /** Gives how long it took. */
  const call = async (
    caller: Caller,
    { request = DATA as object, work = burn, signal = undefined as AbortSignal | undefined } = {},
  ) => {
    const startedAt = clock.monotonic()
    const wait = patience.waiter(signal, true)
    let retry: string | undefined
    signal?.addEventListener('abort', () => retry && admission.withdraw(caller, retry))
    for (; ; retry = patience.newId()) {
      try {
        counts.sent++
        const permit = await admission.admit({ call: 'read', caller, request, bytes: 0, retry })
        counts.started++
        await work()
        permit.settle(0, undefined)
        return clock.monotonic() - startedAt
      } catch (error) {
        if (!(error instanceof Refusal)) throw error
        await wait(error)
      }
    }
  }
  return { clock, stop, catalog, user, call, counts }
}

test.each([1000, 2150, 2400, 3000])(
  'at ten times its capacity a server serves callers who give up after %d ms',
  async (patienceMs) => {
    const { clock, user, call, counts } = server()
    const seconds = 8
    let inTime = 0
    const run = async () => {
      const calls: Array<Promise<unknown>> = []
      for (let sent = 0; sent < seconds * 1000; sent += 10) {
        const cancel = new AbortController()
        setMaxListeners(0, cancel.signal)
        clock.after(patienceMs, () => cancel.abort())
        const count = (tookMs: number) => tookMs <= patienceMs && clock.monotonic() <= seconds * 1000 && inTime++
        for (let each = 0; each < 10; each++) calls.push(call(user(1), { signal: cancel.signal }).then(count, () => {}))
        await sleep(clock, 10)
      }
      await Promise.all(calls)
    }
    await clock.runUntil(run())
    expect(inTime).toBeGreaterThan((0.8 * seconds * 1000) / WORK_MS)
    expect(counts.sent).toBeLessThan(2.5 * seconds * 1000)
  },
)

test("a flood delays neither another user, nor its own user's look-ups, nor a server", async () => {
  const { clock, catalog, user, call } = server()
  const run = async () => {
    const flood = Promise.all(Array.from({ length: 500 }, () => call(user(1))))
    await sleep(clock, 1000)
    const others = [
      call(user(2)),
      call(user(1), { request: { extent: { tableId: '!0' } } }),
      call(Caller.server(catalog)),
    ]
    for (const tookMs of await Promise.all(others)) expect(tookMs).toBeLessThan(200)
    // Those who were refused come back just in time to keep the server at work.
    expect(Math.max(...(await flood))).toBeLessThan(1.4 * 500 * WORK_MS)
  }
  await clock.runUntil(run())
})

test('callers who never pause all get their turns', async () => {
  const { clock, user, call } = server()
  const served = await clock.runUntil(
    Promise.all(
      Array.from({ length: 100 }, async () => {
        let count = 0
        for (; clock.monotonic() < 15_000; count++) await call(user(1))
        return count
      }),
    ),
  )
  expect(Math.min(...served)).toBeGreaterThan(3)
})

test('requests that only wait for I/O run by the thousand, and those that wait are turned away at a stop', async () => {
  const { clock, stop, user, call, counts } = server()
  const work = () => sleep(clock, 100)
  const tookMs = await clock.runUntil(Promise.all(Array.from({ length: 2000 }, () => call(user(1), { work }))))
  expect(Math.max(...tookMs)).toBe(100)

  const calls = Promise.allSettled(Array.from({ length: 3000 }, () => call(user(1), { work })))
  await clock.advance(1)
  stop.abort()
  const refused = (await clock.runUntil(calls)).filter(({ status }) => status === 'rejected')
  expect(refused).toHaveLength(5000 - counts.started)
  expect(refused[0]).toMatchObject({ reason: { code: 'NOT_SERVING' } })
  expect(clock.pendingTimers).toBe(0)
})

test('a client of 0.1.0 is told of a quota with a code that it knows', () => {
  const failure = toFailure(new MoraineError('QUOTA_EXCEEDED', 'Full'))
  expect(failure.code).toBe('STORAGE_FULL')
  expect(fromFailure(failure).code).toBe('QUOTA_EXCEEDED')
})
