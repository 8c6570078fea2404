// Runs seeds of the simulation, or replays one. docs/testing.md has the options.
import { readFileSync, writeFileSync } from 'node:fs'
import { join, relative } from 'node:path'
import { parseArgs } from 'node:util'
import { REQUIRED_CALLS, requiredProbes } from '../test/property/probes.js'
import type { Report } from '../test/property/worker.js'
import { bundle, CACHE, ROOT, runJob, scratchFolder, wholeNumber } from './sim-bundle.js'

/** A smaller batch can miss a rare path by chance. */
const SEEDS_FOR_EVERY_PROBE = 1000
const PROGRESS_EVERY = 500

const { values: options } = parseArgs({
  options: {
    seeds: { type: 'string', default: '1000' },
    from: { type: 'string', default: '1' },
    jobs: { type: 'string', default: '1' },
    shrink: { type: 'string', default: '300' },
    'keep-going': { type: 'boolean', default: false },
    replay: { type: 'string' },
    trace: { type: 'boolean', default: false },
  },
})

async function replay(worker: string, what: string): Promise<boolean> {
  const plan = /^\d+$/.test(what) ? Number(what) : JSON.parse(readFileSync(what, 'utf8'))
  let passed = false
  await runJob(worker, { replay: plan, trace: options.trace }, ({ script, trace = [], failure }) => {
    console.log([script, ...trace, failure?.message ?? 'Passed'].join('\n'))
    passed = !failure
    return true
  })
  return passed
}

async function explain(worker: string, { seed, failure }: Report, runsMax: number): Promise<void> {
  await runJob(worker, { shrink: seed!, check: failure!.check, runsMax }, (shrunk) => {
    const path = join(CACHE, `seed-${seed}.json`)
    writeFileSync(path, shrunk.script!)
    console.log(`\nSeed ${seed} shrinks to:\n${shrunk.script}${shrunk.failure?.message}\n`)
    console.log(`Replay it:       npm run sim -- --replay ${relative(ROOT, path)} --trace`)
    console.log(`Or the original: npm run sim -- --replay ${seed} --trace`)
    return true
  })
}

async function batch(worker: string): Promise<boolean> {
  const count = wholeNumber('seeds', options.seeds, 1)
  const from = wholeNumber('from', options.from, 0)
  const jobs = wholeNumber('jobs', options.jobs, 1)
  const runsMax = wholeNumber('shrink', options.shrink, 0)
  const reached = new Map(requiredProbes(ROOT).map((name) => [name, 0]))
  const unsent = new Set(REQUIRED_CALLS)
  const failures: Report[] = []
  const startedAt = performance.now()
  let done = 0
  let virtualMs = 0
  const onReport = (report: Report): boolean => {
    virtualMs += report.virtualMs
    for (const name of report.probes) reached.set(name, (reached.get(name) ?? 0) + 1)
    for (const name of report.calls) unsent.delete(name)
    if (++done % PROGRESS_EVERY === 0) console.log(`${done} seeds`)
    if (report.failure) {
      failures.push(report)
      console.log(`Seed ${report.seed} fails. ${report.failure.message.split('\n')[0]}`)
    }
    return failures.length === 0 || options['keep-going']
  }
  const seeds = Array.from({ length: count }, (_, at) => from + at)
  const shares = Array.from({ length: jobs }, (_, job) => seeds.filter((seed) => seed % jobs === job))
  await Promise.all(shares.map((share) => runJob(worker, { seeds: share }, onReport)))

  const seconds = (performance.now() - startedAt) / 1000
  console.log('\nSeeds that reached each rare path:')
  for (const [name, times] of reached) console.log(`${String(times).padStart(7)}  ${name}`)
  console.log(`\nCalls and table operations that no seed sent: ${[...unsent].join(', ') || 'none'}`)
  const simulated = `${(virtualMs / 3_600_000).toFixed(2)} virtual hours`
  console.log(`\n${done} seeds from ${from}, ${failures.length} failed: ${simulated} in ${seconds.toFixed(0)} s`)
  if (failures[0] && runsMax > 0) await explain(worker, failures[0], runsMax)
  const unreached = [...reached].flatMap(([name, times]) => (times ? [] : name))
  const missed = done < SEEDS_FOR_EVERY_PROBE ? [] : [...unreached, ...unsent]
  if (missed.length > 0) console.log(`No seed reached: ${missed.join('; ')}`)
  return failures.length + missed.length === 0
}

const worker = await bundle(ROOT, scratchFolder())
process.exitCode = (await (options.replay === undefined ? batch(worker) : replay(worker, options.replay))) ? 0 : 1
