import { describe, expect, it } from 'vitest'
import { abortable } from '../../../src/base/async.js'
import { systemClock } from '../../../src/platform/system.js'
import { hedged } from '../../../src/routing/hedge.js'

const hang = (signal: AbortSignal) => abortable(new Promise<string>(() => {}), signal)

describe('a hedged read', () => {
  it('is answered by a second server while the first hangs, and then cancels the first', async () => {
    const signals: AbortSignal[] = []
    const read = async (signal: AbortSignal) => (signals.push(signal) === 1 ? hang(signal) : 'answer')
    expect(await hedged(systemClock, undefined, read)).toBe('answer')
    expect(signals.map(({ aborted }) => aborted)).toEqual([true, true])
  })

  it('passes on a failure without asking again, and ends when the caller cancels', async () => {
    let reads = 0
    await expect(hedged(systemClock, undefined, () => Promise.reject(++reads))).rejects.toBe(1)
    const caller = new AbortController()
    const cancelled = hedged(systemClock, caller.signal, hang)
    caller.abort()
    await expect(cancelled).rejects.toMatchObject({ code: 'ABORTED' })
  })
})
