import fc from 'fast-check'
import { expect, test } from 'vitest'
import { Slabs } from '../../../src/storage/memtable-slabs.js'

test('the pieces of slabs have the size asked for, and never overlap', () => {
  fc.assert(
    fc.property(fc.array(fc.tuple(fc.boolean(), fc.nat(40)), { maxLength: 60, size: 'max' }), (wanted) => {
      const slabs = new Slabs(128)
      const pieces = wanted.map(([isIndex, length], at) =>
        (isIndex ? slabs.takeIndex(length) : slabs.take(length)).fill(at),
      )
      expect(pieces.map((piece) => [...piece])).toEqual(wanted.map(([, length], at) => Array(length).fill(at)))
    }),
  )
})
