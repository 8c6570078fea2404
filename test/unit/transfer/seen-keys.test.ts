import { expect, it } from 'vitest'
import { SeenKeys } from '../../../src/transfer/seen-keys.js'

it('tells repeats from new keys when the filter is full and most pages are on disk', () => {
  const seen = new SeenKeys(4, 8)
  const keys = Array.from({ length: 10_000 }, (_, at) => `key ${at}`)
  try {
    expect(keys.filter((key) => !seen.add(key))).toEqual([])
    expect(keys.filter((key) => seen.add(key))).toEqual([])
  } finally {
    seen.close()
  }
})
