import { describe, expect, it } from 'vitest'
import type { Clock } from '../../src/platform/ports.js'
import { sleep } from '../../src/platform/time.js'
import { eachTest, type Fixture } from './fixture.js'

interface ClockFixture extends Fixture<Clock> {
  /** Makes time pass until `work` settles, for a clock that does not run by itself. */
  drive?(work: Promise<void>): Promise<void>
}

export function clockContract(name: string, factory: () => Promise<ClockFixture>): void {
  describe(`Clock contract: ${name}`, () => {
    let clock: Clock
    let drive: (work: Promise<void>) => Promise<void>
    eachTest(factory, (fixture) => {
      clock = fixture.port
      drive = fixture.drive ?? ((work) => work)
    })

    it('tells the wall time in whole milliseconds', () => {
      expect(Number.isInteger(clock.now())).toBe(true)
      expect(clock.now()).toBeGreaterThan(Date.UTC(2020, 0))
    })

    it('lets the delay pass on the monotonic clock before it calls back', async () => {
      const start = clock.monotonic()
      await drive(sleep(clock, 30))
      // Timers count in whole milliseconds.
      expect(clock.monotonic() - start).toBeGreaterThanOrEqual(28)
    })

    it('calls back once, never at once, and in order among equal delays', async () => {
      const calls: string[] = []
      for (const label of ['a', 'b', 'c']) clock.after(0, () => calls.push(label))
      expect(calls).toEqual([])
      await drive(sleep(clock, 20))
      expect(calls).toEqual(['a', 'b', 'c'])
    })

    it('cancels one timer, however often and late it is asked to', async () => {
      const calls: string[] = []
      const cancelFirst = clock.after(5, () => calls.push('first'))
      const cancelSecond = clock.after(5, () => calls.push('second'))
      cancelFirst()
      cancelFirst()
      await drive(sleep(clock, 20))
      cancelSecond()
      expect(calls).toEqual(['second'])
    })

    it('does not call back early for a delay beyond 32 bits', async () => {
      let called = false
      const cancel = clock.after(2 ** 40, () => {
        called = true
      })
      await drive(sleep(clock, 20))
      cancel()
      expect(called).toBe(false)
    })

    it('lets a waiting timer run while a task keeps yielding, and never goes back', async () => {
      let called = false
      clock.after(0, () => {
        called = true
      })
      const spin = async () => {
        for (let turn = 0; turn < 100_000 && !called; turn++) {
          const before = clock.monotonic()
          await clock.yield()
          expect(clock.monotonic()).toBeGreaterThanOrEqual(before)
        }
      }
      await drive(spin())
      expect(called).toBe(true)
    })
  })
}
