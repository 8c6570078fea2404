// The time from kill -9 of a tablet server to the next acknowledged write, under the default lease.
// Run it after a build: npx tsx bench/failover.ts [RUNS]
import { mkdtemp, rm } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { setTimeout as delay } from 'node:timers/promises'
import { Configuration } from '../src/config/configuration.js'
import { type Database, Mutation } from '../src/index.js'
import { nameOf } from '../src/metadata/members.js'
import { MiniCluster } from '../src/mini/index.js'

const BAR_MS: number = new Configuration().get('instance.lease') + 2000
const SETTLE_MS = 1500
const SPLITS: readonly string[] = ['b', 'd', 'f', 'h', 'j']
const runs: number = Number(process.argv[2] ?? 3)

async function writeToEveryTablet(db: Database): Promise<void> {
  await using writer = db.writer('bench')
  for (const row of [...SPLITS, 'z']) await writer.add(new Mutation(row).put('f', 'q', '1'))
}

async function measure(cluster: MiniCluster, db: Database, holdsRoot: boolean): Promise<number> {
  // Lets the balancer finish, and varies the moment within the lease's renewals.
  await delay(SETTLE_MS + Math.random() * 1000)
  await writeToEveryTablet(db)
  const root = (await db.tables.tablets('accumulo.root'))[0]!.server
  const hosts = (await db.tables.tablets('bench')).flatMap(({ server }) => server ?? [])
  const host = hosts.find((server) => (server === root) === holdsRoot)
  if (!host) return measure(cluster, db, holdsRoot)
  const victim = cluster.process(nameOf(host))
  const killedAt = performance.now()
  await victim.kill()
  await writeToEveryTablet(db)
  const elapsedMs = performance.now() - killedAt
  await victim.start()
  return Math.round(elapsedMs)
}

const dir: string = await mkdtemp(join(tmpdir(), 'moraine-failover-'))
try {
  await using cluster = await MiniCluster.start({ dir, tservers: 3 })
  await using db = await cluster.connect()
  await db.tables.create('bench', { splits: SPLITS })
  for (const holdsRoot of [false, true]) {
    const times: number[] = []
    for (let run = 0; run < runs; run++) times.push(await measure(cluster, db, holdsRoot))
    const met = times.every((time) => time <= BAR_MS)
    const what = holdsRoot ? "The root tablet's server" : 'Another tablet server'
    console.log(`${what}: ${times.join(', ')} ms (${met ? 'within' : 'OVER'} the bar of ${BAR_MS} ms)`)
    if (!met) process.exitCode = 1
  }
} finally {
  await rm(dir, { recursive: true, force: true })
}
