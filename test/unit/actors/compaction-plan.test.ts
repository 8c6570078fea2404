import fc from 'fast-check'
import { expect, test } from 'vitest'
import { planCompaction } from '../../../src/storage/compaction-plan.js'

const plan = (sizes: number[], tabletFilesMax = 15) =>
  planCompaction(
    sizes.map((bytes, at) => ({ bytes, at })),
    { ratio: 3, tabletFilesMax, inputFilesMax: 5 },
  ).map(({ at }) => at)

test('the ratio rule leaves a large file out, and does not reach across one', () => {
  expect(plan([1, 1, 1])).toEqual([])
  expect(plan([100, 1, 1, 1, 1])).toEqual([1, 2, 3, 4])
  expect(plan([1, 1, 100, 1, 1])).toEqual([])
  expect(plan([100, 10, 1], 3)).toEqual([1, 2])
})

test('inputs are adjacent and bounded, and a crowded tablet always has some', () => {
  fc.assert(
    fc.property(fc.array(fc.nat(1000), { maxLength: 20, size: 'max' }), (sizes) => {
      const inputs = plan(sizes, 8)
      expect(inputs).toEqual(inputs.map((_, at) => inputs[0]! + at))
      expect(sizes.length < 8 ? [0, 2, 3, 4, 5] : [2, 3, 4, 5]).toContain(inputs.length)
    }),
  )
})

test('the 10,000 files of a large merge are worked off in a few dozen compactions', () => {
  const rules = { ratio: 3, tabletFilesMax: 15, inputFilesMax: 10 }
  const files = Array.from({ length: 10_000 }, () => ({ bytes: 1 }))
  let compactions = 0
  for (; files.length >= rules.tabletFilesMax; compactions++) {
    const inputs = planCompaction(files, rules)
    const output = { bytes: inputs.reduce((total, { bytes }) => total + bytes, 0) }
    expect(files.splice(files.indexOf(inputs[0]), inputs.length, output)).toEqual(inputs)
  }
  expect(compactions).toBeLessThan(100)
})
