import { closeSync, openSync } from 'node:fs'
import { expect, onTestFinished, test } from 'vitest'
import { InlineDisk } from '../../../src/platform/local/inline-disk.js'
import { SharedTimer } from '../../../src/platform/shared-timer.js'

test('reads in line go on while they are quick, and take a small share of the time once they stall', () => {
  const descriptor = openSync(import.meta.filename, 'r')
  onTestFinished(() => closeSync(descriptor))
  let [now, readMs] = [0, 0.005]
  // The reader asks for the time before and after a read.
  const reader = new InlineDisk({ monotonic: () => (now += readMs) })
  const target = Buffer.alloc(6)
  const served = (reads: number) =>
    Array.from({ length: reads }, () => reader.read(descriptor, 0, 6, target)).filter(Boolean).length
  expect(served(1000)).toBe(1000)
  expect(String(target)).toBe('import')
  expect(reader.read(descriptor, 1e9, 6, target)).toBe(false)
  readMs = 5
  expect(served(1000)).toBeLessThan(30)
  readMs = 0.005
  now += 10_000
  expect(served(1000)).toBe(1000)
})

test('reads in line go on when one in hundreds loses its core', () => {
  const descriptor = openSync(import.meta.filename, 'r')
  onTestFinished(() => closeSync(descriptor))
  let [now, calls] = [0, 0]
  const reader = new InlineDisk({ monotonic: () => (now += ++calls % 1000 === 0 ? 4 : 0.005) })
  const served = Array.from({ length: 20_000 }, () => reader.read(descriptor, 0, 6, Buffer.alloc(6)))
  expect(served).not.toContain(false)
})

test('time-outs on a shared timer fire when each is due, unless cancelled', () => {
  let now = 0
  const timers = new Set<{ at: number; callback: () => void }>()
  const clock = {
    monotonic: () => now,
    after(delayMs, callback) {
      const timer = { at: now + delayMs, callback }
      timers.add(timer)
      return () => timers.delete(timer)
    },
  }
  const timer = new SharedTimer(clock)
  const fired: number[] = []
  const cancels = [30, 10, 20, 40].map((delayMs) => timer.after(delayMs, () => fired.push(now)))
  cancels[1]()
  for (const next of timers) {
    expect(timers.size).toBe(1)
    timers.delete(next)
    now = next.at
    next.callback()
  }
  expect(fired).toEqual([20, 30, 40])
})
