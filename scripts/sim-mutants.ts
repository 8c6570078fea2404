// Plants each bug of test/property/mutants.ts in a copy of the source, and runs seeds until one catches it.
// The seed that caught it last goes first. Any change to the code can shift a seed's history, so the search then goes on.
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
for (const path of ['src', 'test/property', 'test/support'])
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

const chosen = MUTANTS.filter(({ name }) => new RegExp(options.only).test(name))
const catches: number[] = []
for (const mutant of chosen) {
  const seed = await hunt(mutant)
  if (seed === undefined) continue
  catches.push(seed)
  pinned[mutant.name] = seed
}
if (options.pin) {
  const kept = MUTANTS.flatMap(({ name }) => (name in pinned ? [[name, pinned[name]]] : []))
  writeFileSync(PINNED_FILE, `${JSON.stringify(Object.fromEntries(kept), null, 2)}\n`)
}
const unproven = await firstFailure(await bundle(copy, join(copy, 'intact')), [...new Set(catches)])
if (unproven) console.log(`Seed ${unproven.seed} fails without a mutant too, so its catches prove nothing`)
console.log(`\n${catches.length} of ${chosen.length} mutants caught`)
process.exitCode = !unproven && chosen.length > 0 && catches.length === chosen.length ? 0 : 1
