import { readFileSync } from 'node:fs'
import { expect, test } from 'vitest'
import { withoutStacks } from '../support/stacks.js'
import { History } from './model/history.js'
import type { RowState } from './model/rows.js'
import { MUTANTS, mutate } from './mutants.js'
import { planOf } from './plan.js'
import { runPlan } from './run-plan.js'

withoutStacks()

const SEEDS = 60
/** Reached by so many seeds that even this small batch cannot miss one by chance. `npm run sim` requires them all. */
const COMMON_PROBES = [
  'append stored but its reply lost',
  'automatic split',
  'call lands after a crash',
  'call lands after a time-out',
  'file collected',
  'lease lost',
  'log collected',
  'merging flush',
  'migration',
  'recovery replays writes',
  'resend recognised',
  'transaction resumed',
]

const seeds = Array.from({ length: SEEDS }, (_, at) => at + 1)
const probesOfSeed = new Map<number, string[]>()

async function runSeed(seed: number): Promise<string[]> {
  const { violation, probes } = await runPlan(planOf(seed))
  expect(violation?.message, `Shrink it with: npm run sim -- --from ${seed} --seeds 1`).toBeUndefined()
  return [...probes.keys()]
}

// A test for each, so that the time limit ends a hang, and not a batch on a slow machine.
test.each(seeds)('seed %i passes every check', async (seed) => {
  probesOfSeed.set(seed, await runSeed(seed))
})

test('those seeds reach the common rare paths', async () => {
  const missing = new Set(COMMON_PROBES)
  for (const seed of seeds) {
    if (missing.size > 0) for (const name of probesOfSeed.get(seed) ?? (await runSeed(seed))) missing.delete(name)
  }
  expect([...missing]).toEqual([])
})

test('a seed gives the same trace every time, also from its printed script', async () => {
  const traces = new Set<string>()
  for (const seed of [101, 102, 103, 104]) {
    const [first, second]: [string[], string[]] = [[], []]
    await runPlan(planOf(seed), first)
    await runPlan(JSON.parse(JSON.stringify(planOf(seed))), second)
    expect(second.find((line, at) => line !== first[at])).toBeUndefined()
    expect(second).toHaveLength(first.length)
    traces.add(first.join('\n'))
  }
  expect(traces.size).toBe(4)
})

test.each(MUTANTS)('the mutant still fits the source: $name', (mutant) => {
  const source = readFileSync(new URL(`../../${mutant.file}`, import.meta.url), 'utf8')
  expect(mutate(source, mutant)).not.toBe(source)
})

test.each([
  ['happened', [1, 1], true],
  ['happened', [0], false],
  ['happened', [2], false],
  ['unknown', [0, 0], true],
  ['unknown', [0, 1], true],
  ['unknown', [1, 0], false],
  ['never', [1], false],
] as const)('the model judges an add whose outcome is %s, followed by the reads %j', (outcome, reads, legal) => {
  const history = new History()
  const sum = (state: RowState): number => Number(state.t?.cells.sum ?? 0)
  const interval = history.begin()
  history.add('a', { what: 'add', interval, apply: (state) => ({ t: { cells: { sum: `${sum(state) + 1}` } } }) })
  history.conclude(interval, outcome)
  for (const seen of reads) history.observe('a', 'read', history.tick(), (state) => sum(state) === seen)
  if (legal) expect(() => history.check()).not.toThrow()
  else expect(() => history.check()).toThrow('not linearizable')
})
