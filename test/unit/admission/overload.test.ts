// A server on a virtual clock, whose work takes a known time.
import { setMaxListeners } from 'node:events'
import { expect, test } from 'vitest'
import { Admission } from '../../../src/admission/admission.js'
import { fromFailure, toFailure } from '../../../src/base/codec.js'
import { MoraineError } from '../../../src/base/errors.js'
import { Refusal } from '../../../src/base/refusal.js'
import { Catalog } from '../../../src/metadata/catalog.js'
import { VirtualClock } from '../../../src/platform/memory/virtual-clock.js'
import { sleep, within } from '../../../src/platform/time.js'
import { Patience, type Retry } from '../../../src/protocol/patience.js'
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
  const burn = async (totalMs = WORK_MS, pause = async () => {}) => {
    for (let spent = 0; spent < totalMs; spent += SLICE_MS) {
      if (spent > 0) await pause()
      await compute(SLICE_MS)
    }
  }
  /** Like a session, it is answered after 100 ms at the latest, and works on. */
  const scan = async (caller: Caller, totalMs: number, signal?: AbortSignal) => {
    const startedAt = clock.monotonic()
    let reading: Promise<void> | undefined
    const work = async () => {
      const turns = admission.clockForScan(caller, '1')
      reading = burn(totalMs, () => turns.yield().then(() => signal?.throwIfAborted()))
      await within(clock, 100, reading, () => {}).catch(() => {})
    }
    await call(caller, { request: { ...DATA, ranges: [] }, work, signal })
    await reading
    return clock.monotonic() - startedAt
  }
  const lifetime = new AbortController().signal
  setMaxListeners(0, lifetime)
  const patience = new Patience({ clock, random: new SeededRandom(1) }, lifetime, 60_000)
  const counts = { sent: 0, started: 0 }
  /** Gives how long it took. */
  const call = async (
    caller: Caller,
    { request = DATA as object, work = () => burn(), signal = undefined as AbortSignal | undefined } = {},
  ) => {
    const startedAt = clock.monotonic()
    const wait = patience.waiter(signal, true)
    let again: Retry | undefined
    signal?.addEventListener('abort', () => again && admission.withdraw(caller, again.retry))
    for (;;) {
      try {
        counts.sent++
        const permit = await admission.admit({ call: 'read', caller, request, bytes: 0, retry: undefined, ...again })
        counts.started++
        await work()
        permit.settle(0, undefined)
        return clock.monotonic() - startedAt
      } catch (error) {
        if (!(error instanceof Refusal)) throw error
        again = await wait(error)
      }
    }
  }
  return { clock, stop, catalog, user, call, scan, counts }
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

test.each([60, 400])(
  'at ten times its capacity a server ends scans of %d ms before their callers give up',
  async (scanMs) => {
    const { clock, user, scan } = server()
    const [patienceMs, totalMs] = [3000, 20_000]
    let inTime = 0
    const run = async () => {
      const scans: Array<Promise<unknown>> = []
      for (; clock.monotonic() < totalMs; await sleep(clock, scanMs / 10)) {
        const cancel = new AbortController()
        clock.after(patienceMs, () => cancel.abort())
        const count = (tookMs: number) => tookMs <= patienceMs && clock.monotonic() <= totalMs && inTime++
        scans.push(scan(user(1), scanMs, cancel.signal).then(count, () => {}))
      }
      await Promise.all(scans)
    }
    await clock.runUntil(run())
    expect(inTime).toBeGreaterThan((0.8 * totalMs) / scanMs)
  },
)

test('long scans all get to start, and hold up neither a small one nor another user', async () => {
  const { clock, user, call, scan } = server()
  const run = async () => {
    const long = Promise.all(Array.from({ length: 40 }, () => scan(user(1), 2000)))
    await sleep(clock, 1000)
    expect(await call(user(1))).toBeLessThan(30)
    expect(await scan(user(2), 50)).toBeLessThan(150)
    await sleep(clock, 50_000)
    expect(await scan(user(1), 5)).toBeLessThan(30)
    await long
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
