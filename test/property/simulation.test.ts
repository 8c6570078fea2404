import { readFileSync, rmSync } from 'node:fs'
import { expect, onTestFinished, test } from 'vitest'
import { bundle, ROOT, runJob, scratchFolder } from '../../scripts/sim-bundle.js'
import { withoutStacks } from '../support/stacks.js'
import { History } from './model/history.js'
import type { RowState } from './model/rows.js'
import { MUTANTS, mutate } from './mutants.js'
import { planOf } from './plan.js'
import { runPlan } from './run-plan.js'
import type { Report } from './worker.js'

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

// As `npm run sim` does, in a process of its own: in a worker that other files have used, seeds can take many times as long.
test(`${SEEDS} seeds pass every check, and reach the common rare paths`, async () => {
  const folder = scratchFolder()
  onTestFinished(() => rmSync(folder, { recursive: true }))
  const seeds = Array.from({ length: SEEDS }, (_, at) => at + 1)
  const reports: Report[] = []
  await runJob(await bundle(ROOT, folder), { seeds }, (report) => reports.push(report) > 0)
  expect(reports.map(({ seed }) => seed)).toEqual(seeds)
  for (const { seed, failure } of reports) {
    expect(failure?.message, `Shrink it with: npm run sim -- --from ${seed} --seeds 1`).toBeUndefined()
  }
  const reached = reports.flatMap(({ probes }) => probes)
  expect(COMMON_PROBES.filter((name) => !reached.includes(name))).toEqual([])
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
