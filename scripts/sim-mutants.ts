// Plants each bug of test/property/mutants.ts in a copy of the source, and runs seeds until one catches it.
// The seed that caught it last goes first. Any change to the code can shift a seed's history, so the search then goes on.
import { spawnSync } from 'node:child_process'
import { cpSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { parseArgs } from 'node:util'
import { MUTANTS, type Mutant, mutate } from '../test/property/mutants.js'
import type { Report } from '../test/property/worker.js'
import { bundle, ROOT, runJob, scratchFolder, wholeNumber } from './sim-bundle.js'

const { values: options } = parseArgs({
  options: {
    seeds: { type: 'string', default: '2000' },
    only: { type: 'string', default: '' },
    pin: { type: 'boolean', default: false },
  },
})
const seeds = Array.from({ length: wholeNumber('seeds', options.seeds, 1) }, (_, at) => at + 1)
const PINNED_FILE = join(ROOT, 'test/property/mutant-seeds.json')
const pinned: Record<string, number> = JSON.parse(readFileSync(PINNED_FILE, 'utf8'))
const copy = scratchFolder()
for (const path of ['src', 'test/property', 'test/support', 'test/api', 'package.json', 'vitest.config.ts'])
  cpSync(join(ROOT, path), join(copy, path), { recursive: true })

async function firstFailure(worker: string, among: readonly number[]): Promise<Report | undefined> {
  let failed: Report | undefined
  await runJob(worker, { seeds: among }, (report) => {
    if (report.failure) failed = report
    return !failed
  })
  return failed
}

/** Gives the first seed that fails with the bug in place. */
async function hunt(mutant: Mutant): Promise<number | undefined> {
  const path = join(copy, mutant.file)
  const source = readFileSync(path, 'utf8')
  writeFileSync(path, mutate(source, mutant))
  const worker = await bundle(copy, join(copy, 'mutant'))
  writeFileSync(path, source)
  const first = pinned[mutant.name]
  const failed = await firstFailure(worker, first === undefined ? seeds : [first, ...seeds])
  const news = failed?.seed === first ? '' : ', which is not pinned'
  const verdict = failed ? `caught by seed ${failed.seed}${news} (${failed.failure!.check})` : 'SURVIVED'
  console.log(`${mutant.name}: ${verdict}`)
  return failed?.seed
}

function passes(scenario: string): boolean {
  const vitest = join(ROOT, 'node_modules/vitest/vitest.mjs')
  const file = `test/property/scenarios/${scenario}.test.ts`
  return spawnSync(process.execPath, [vitest, 'run', '--bail=1', file], { cwd: copy }).status === 0
}

/** Whether the scenario passes as it is, and fails with the bug in place. */
function isCaughtBy(scenario: string, mutant: Mutant): boolean {
  if (!sound.has(scenario) && passes(scenario)) sound.add(scenario)
  const path = join(copy, mutant.file)
  const source = readFileSync(path, 'utf8')
  writeFileSync(path, mutate(source, mutant))
  const isCaught = !passes(scenario)
  writeFileSync(path, source)
  const verdict = isCaught ? `caught by the scenarios in ${scenario}` : 'SURVIVED'
  console.log(`${mutant.name}: ${sound.has(scenario) ? verdict : `${scenario} fails without a mutant too`}`)
  return isCaught && sound.has(scenario)
}

const sound = new Set<string>()
const chosen = MUTANTS.filter(({ name }) => new RegExp(options.only).test(name))
const catches: number[] = []
let caughtByScenarios = 0
for (const mutant of chosen) {
  if (mutant.scenario && isCaughtBy(mutant.scenario, mutant)) caughtByScenarios++
  const seed = mutant.scenario ? undefined : await hunt(mutant)
  if (seed === undefined) continue
  catches.push(seed)
  pinned[mutant.name] = seed
}
if (options.pin) {
  const kept = MUTANTS.flatMap(({ name }) => (name in pinned ? [[name, pinned[name]]] : []))
  writeFileSync(PINNED_FILE, `${JSON.stringify(Object.fromEntries(kept), null, 2)}\n`)
}
const unproven =
  catches.length > 0 && (await firstFailure(await bundle(copy, join(copy, 'intact')), [...new Set(catches)]))
if (unproven) console.log(`Seed ${unproven.seed} fails without a mutant too, so its catches prove nothing`)
const caught = catches.length + caughtByScenarios
console.log(`\n${caught} of ${chosen.length} mutants caught`)
process.exitCode = !unproven && chosen.length > 0 && caught === chosen.length ? 0 : 1
