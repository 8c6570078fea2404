import { expect, test, vi } from 'vitest'
import { MemoryCoordinator } from '../../../src/platform/memory/coordinator.js'
import { VirtualClock } from '../../../src/platform/memory/virtual-clock.js'
import { silentTelemetry } from '../../../src/platform/telemetry.js'
import { Calendar, calendarEntry } from '../../../src/tablet/calendar.js'

const DAY = 86_400_000
const START = 20_000 * DAY

async function store({ isMarked = true } = {}) {
  const time = { wall: START, running: 0 }
  const coordinator = new MemoryCoordinator(new VirtualClock())
  if (isMarked) await coordinator.commit({ puts: [calendarEntry(START)] })
  const log = vi.fn()
  const clock = { now: () => time.wall, monotonic: () => time.running } as never
  const start = async () => {
    const calendar = new Calendar({ clock, coordinator, telemetry: { ...silentTelemetry, log } }, () => 7 * DAY)
    await calendar.load()
    return calendar
  }
  const run = (days: number) => {
    time.wall += days * DAY
    time.running += days * DAY
  }
  return { time, start, run, log }
}

const daysOf = (calendar: Calendar) => (calendar.now() - START) / DAY

test('a jump is believed only once it has lasted, and is warned of once', async () => {
  const { time, start, run, log } = await store()
  const calendar = await start()
  time.wall += 1000 * DAY
  expect(daysOf(calendar)).toBe(0)
  run(6)
  expect(daysOf(calendar)).toBe(6)
  run(1)
  expect(daysOf(calendar)).toBe(1007)
  expect(log).toHaveBeenCalledOnce()
})

test('a second jump does not count as the wait for the first', async () => {
  const { time, start } = await store()
  const calendar = await start()
  for (let jump = 0; jump < 3; jump++) {
    time.wall += 1000 * DAY
    expect(daysOf(calendar)).toBe(0)
  }
})

test('a clock that was set back is followed, and its correction is no jump', async () => {
  const { time, start, run, log } = await store()
  const calendar = await start()
  time.wall -= 1000 * DAY
  expect(daysOf(calendar)).toBe(-1000)
  run(2)
  time.wall += 1000 * DAY
  expect([daysOf(calendar), log.mock.calls]).toEqual([2, []])
})

test.each([
  [30, 30],
  [365, 0],
])('a store that was closed for %i days starts from day %i', async (closed, believed) => {
  const { time, start } = await store()
  time.wall += closed * DAY
  expect(daysOf(await start())).toBe(believed)
})

test('a doubt outlives the server, and the wait goes on between brief visits', async () => {
  const { time, start } = await store()
  const first = await start()
  time.wall += 20 * DAY
  await first.save()
  const visits: number[] = []
  for (let visit = 0; visit < 3; visit++) {
    time.wall += 3 * DAY
    const calendar = await start()
    visits.push(daysOf(calendar))
    await calendar.save()
  }
  expect(visits).toEqual([0, 0, 29])
})

test.each([
  [10, 10],
  [1000, 0],
])(
  "a store of the first release, opened %i days after its tablets' last write, starts from day %i",
  async (after, believed) => {
    const { time, start } = await store({ isMarked: false })
    time.wall += after * DAY
    // A visit that loads no tablet settles nothing.
    await (await start()).save()
    const calendar = await start()
    for (const writtenAt of [START - 500 * DAY, START, 0, time.wall + 1]) calendar.witness(writtenAt)
    await calendar.save()
    expect([daysOf(calendar), daysOf(await start())]).toEqual([believed, believed])
  },
)

test('a time that was stored by a server whose clock is ahead expires nothing on another', async () => {
  const { time, start } = await store()
  time.wall += 30 * DAY
  await (await start()).save()
  time.wall -= 30 * DAY
  const calendar = await start()
  expect([calendar.believed(), calendar.earliest()]).toEqual([START + 30 * DAY, START])
})
