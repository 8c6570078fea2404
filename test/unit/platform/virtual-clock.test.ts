import fc from 'fast-check'
import { describe, expect, it } from 'vitest'
import { MemoryBus } from '../../../src/platform/memory/bus.js'
import { MemoryCoordinator } from '../../../src/platform/memory/coordinator.js'
import { VirtualClock } from '../../../src/platform/memory/virtual-clock.js'
import { sleep } from '../../../src/platform/time.js'

describe('VirtualClock', () => {
  it('runs the timers that are not cancelled by due time, then in the order set', () => {
    const plan = fc.array(fc.record({ delayMs: fc.nat(8), cancelled: fc.boolean() }), { size: 'medium' })
    fc.assert(
      fc.property(plan, (timers) => {
        const clock = new VirtualClock()
        const ran: number[][] = []
        const cancels = timers.map(({ delayMs }, index) =>
          clock.after(delayMs, () => ran.push([clock.monotonic(), index])),
        )
        for (const [index, { cancelled }] of timers.entries()) if (cancelled) cancels[index]!()
        const expected = timers.flatMap(({ delayMs, cancelled }, index) => (cancelled ? [] : [[delayMs, index]]))
        expect(clock.pendingTimers).toBe(expected.length)
        while (clock.runNext());
        expect(ran).toEqual(expected.sort((left, right) => left[0]! - right[0]!))
      }),
    )
  })

  it('drains microtasks before it moves on, and stops as soon as the work settles', async () => {
    const clock = new VirtualClock(1000)
    clock.after(11, () => {})
    const work = async () => {
      await sleep(clock, 10)
      for (let step = 0; step < 1000; step++) await Promise.resolve()
      return clock.now()
    }
    expect(await clock.runUntil(work())).toBe(1010)
    expect(clock.pendingTimers).toBe(1)
  })

  it('reports work that is stuck or late', async () => {
    const clock = new VirtualClock()
    await expect(clock.runUntil(new Promise(() => {}))).rejects.toThrow('no timer is pending')
    await expect(clock.runUntil(sleep(clock, 11), 10)).rejects.toThrow('within 10 virtual ms')
  })

  it('ends a lease exactly on time', async () => {
    const clock = new VirtualClock()
    const coordinator = new MemoryCoordinator(clock)
    const { id } = await coordinator.grantLease(5000)
    await clock.advance(4000)
    await coordinator.renewLease(id)
    await clock.advance(4999)
    expect(await coordinator.leaseAlive(id)).toBe(true)
    await clock.advance(1)
    expect([await coordinator.leaseAlive(id), clock.pendingTimers]).toEqual([false, 0])
  })

  it("has one timer for all of a bus's requests, whose payloads are not copied, and none once it is closed", async () => {
    const clock = new VirtualClock()
    const bus = new MemoryBus(clock)
    const payload = Buffer.from('a')
    await bus.serve('echo', async (received) => received)
    expect(await bus.request('echo', payload, { timeoutMs: 10 })).toBe(payload)
    await expect(bus.request('nobody', payload, { timeoutMs: 10 })).rejects.toThrow('Nobody serves')
    expect(clock.pendingTimers).toBe(1)
    bus.close()
    expect(clock.pendingTimers).toBe(0)
  })
})
