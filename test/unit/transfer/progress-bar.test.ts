import { expect, it } from 'vitest'
import { ProgressBar } from '../../../src/transfer/progress-bar.js'

function drawn(isTTY) {
  const written = []
  let now = 0
  const bar = new ProgressBar({ isTTY, write: (text) => written.push(text) }, { monotonic: () => now })
  bar.show(1500, 0.5)
  bar.show(1600, 0.6)
  now = 1000
  bar.show(2000, undefined)
  bar.clear()
  return written
}

it('draws on a terminal only, at a bounded rate, and cleans up', () => {
  expect(drawn(true)).toEqual([
    '\r\x1b[K[############------------] 50% 1,500 records',
    '\r\x1b[K2,000 records',
    '\r\x1b[K',
  ])
  expect(drawn(false)).toEqual([])
})
