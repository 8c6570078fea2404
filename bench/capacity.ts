// What a cluster asks of its services, counted in the simulated world: tsx bench/capacity.ts [SERVERS...]
import { LargeCluster } from '../test/property/world/large-cluster.js'
import { COUNTERS, type Reading } from '../test/property/world/meter.js'
import { simulate } from '../test/property/world/simulate.js'
import { World } from '../test/property/world/world.js'

const TABLETS_PER_SERVER = 10
const OTHER_TABLES = 5
const IDLE_MS = 10_000
const WRITE_SECONDS = 3

async function measure(servers: number): Promise<Map<string, Reading>> {
  const world = new World({ seed: 1, tickMs: 0, checksCoverage: false })
  const cluster = new LargeCluster(world, { servers, tabletsPerServer: TABLETS_PER_SERVER, otherTables: OTHER_TABLES })
  const readings = new Map<string, Reading>()
  const phase = async (name: string, work: () => Promise<unknown>): Promise<void> => {
    readings.set(name, await cluster.meter.read(work))
    await world.sleep(300)
  }
  await simulate(world, async () => {
    await cluster.boot()
    await phase('Create and host', () => cluster.createTable())
    await phase('Idle', () => world.sleep(IDLE_MS))
    // The idle phase has counted the master's routine reading of all rows. The edit keeps it out of the others.
    await phase('Edit the catalog', () => cluster.db.settings.set({ 'master.tablet.scan.interval': '1h' }))
    await phase('Write and flush', async () => {
      for (let second = 0; second < WRITE_SECONDS; second++) await Promise.all([cluster.write(), world.sleep(1000)])
      await cluster.db.tables.flush('t')
    })
    await phase('Split one tablet', () => cluster.splitOne())
    await cluster.write()
    await phase('One server dies', () => cluster.kill(1))
    await phase('A tenth die', () => cluster.kill(Math.round(servers / 10)))
    await cluster.cutPower()
    await phase('Cold start', () => cluster.startAll())
    await phase('Collect', () => cluster.collect())
    await cluster.verify()
  })
  return readings
}

const sizes = process.argv.length > 2 ? process.argv.slice(2).map(Number) : [25, 50, 100, 200]
if (!sizes.every((servers) => Number.isInteger(servers) && servers >= 10)) {
  console.error('Each size must be a whole number of servers, from 10 up')
  process.exit(2)
}
Error.stackTraceLimit = 0
const results: Array<Map<string, Reading>> = []
for (const servers of sizes) results.push(await measure(servers))

const line = (cells: readonly string[]): void => console.log(`| ${cells.join(' | ')} |`)
const spell = (figure: number): string => figure.toLocaleString('en-US', { maximumFractionDigits: 1 })
console.log(`${TABLETS_PER_SERVER} tablets a server. Totals, with the busiest virtual second. Every row was read back.`)
for (const name of results[0]!.keys()) {
  const readings = results.map((result) => result.get(name)!)
  console.log()
  line([name, ...sizes.map((servers) => `${servers} servers`)])
  line(['---', ...sizes.map(() => '---')])
  line(['virtual seconds', ...readings.map(({ seconds }) => spell(seconds))])
  for (const counter of COUNTERS) {
    const cell = ({ total, busiestSecond }: Reading): string =>
      `${spell(total[counter])} (${spell(busiestSecond[counter])})`
    if (readings.some(({ total }) => total[counter] > 0)) line([counter, ...readings.map(cell)])
  }
}
