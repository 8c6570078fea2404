// Real processes under real faults, for a given time. docs/testing.md says what it checks.
import assert from 'node:assert/strict'
import { randomInt } from 'node:crypto'
import { mkdtemp, readFile, rm } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { parseArgs } from 'node:util'
import { SeededRandom } from '../property/world/random.js'
import { SoakCluster } from './cluster.js'
import { COUNTERS_TABLE, Counters } from './counters.js'
import { injectFaults } from './faults.js'
import { Levels } from './levels.js'
import { LISTS_TABLE, Lists } from './lists.js'
import { Network } from './network.js'
import { Run } from './run.js'
import { keepUp } from './upkeep.js'

/** In a shorter run the heaps and caches are still filling. */
const MINUTES_FOR_LEVELS = 20

const { values: flags } = parseArgs({
  options: {
    minutes: { type: 'string', default: '30' },
    seed: { type: 'string', default: String(randomInt(2 ** 31)) },
    keep: { type: 'boolean', default: false },
  },
})
const [minutes, seed] = [Number(flags.minutes), Number(flags.seed)]
if (!(minutes > 0) || !Number.isInteger(seed)) {
  console.error('Usage: npm run soak -- [--minutes 30] [--seed NUMBER] [--keep]')
  process.exit(2)
}

async function soak(cluster: SoakCluster): Promise<void> {
  await cluster.start()
  const db = await cluster.connect()
  const run = new Run(minutes, new SeededRandom(seed))
  const [lists, counters, levels] = [new Lists(run), new Counters(run), new Levels(cluster, run)]
  await lists.create(db)
  await counters.create(db)
  run.begin()
  const upkeep = keepUp(db, run, lists, counters)
  try {
    await Promise.all([lists.work(db), counters.work(db), upkeep, injectFaults(cluster, run), levels.watch()])
  } finally {
    console.log(`Levels, in three equal periods:\n${levels.report()}\n`)
  }

  run.say('Checking every link and sum')
  await lists.expectation()(db, LISTS_TABLE, '', ['secret'])
  await counters.expectation()(db, COUNTERS_TABLE)
  assert.deepEqual(await db.fate.list(), [], 'A table operation has not ended')
  await db.close()
  console.log(await cluster.command('admin', 'check'))
  for (const { host } of cluster.ofKind('master', 'tserver', 'gc')) {
    const line = /^.*(INTERNAL|CORRUPT).*$/m.exec(await readFile(cluster.logOf(host), 'utf8'))
    assert(!line, `${host.name} logged ${line?.[0]}`)
  }

  for (const [what, times] of [...run.counts].sort()) console.log(`${what}: ${times}`)
  if (minutes >= MINUTES_FOR_LEVELS) assert.deepEqual(levels.growing(), [], 'These kept growing')
}

const network = await Network.create()
const cluster = new SoakCluster(await mkdtemp(join(tmpdir(), 'moraine-soak-')), network)
console.log(`Seed ${seed}, ${minutes} minutes, in ${cluster.directory}`)
const passed = await soak(cluster).then(
  () => true,
  (error: unknown) => void console.error(error),
)
await cluster.stop()
network.close()
if (passed && !flags.keep) await rm(cluster.directory, { recursive: true })
console.log(passed ? 'Passed' : `Failed. The logs and data stay in ${cluster.directory}`)
// After a failure, the other clients are still waiting for the cluster.
process.exit(passed ? 0 : 1)
