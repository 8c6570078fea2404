import { expect, test } from 'vitest'
import { LargeCluster } from '../world/large-cluster.js'
import { simulate } from '../world/simulate.js'
import { World } from '../world/world.js'

const SERVERS = 12
const TABLETS_PER_SERVER = 10
const TABLETS = SERVERS * TABLETS_PER_SERVER

test('a small event costs a small read, however many tablets there are', async () => {
  const world = new World({ seed: 1, checksCoverage: false })
  const cluster = new LargeCluster(world, { servers: SERVERS, tabletsPerServer: TABLETS_PER_SERVER, otherTables: 0 })
  const cost = async (work: () => Promise<unknown>) => {
    await world.sleep(500)
    return (await cluster.meter.read(() => work().then(() => world.sleep(500)))).total
  }
  await simulate(world, async () => {
    await cluster.boot()
    // From here on nothing is found by the routine reading of all rows.
    await cluster.db.settings.set({ 'master.tablet.scan.interval': '1h' })
    await cluster.createTable()
    const written = await cost(() => cluster.write())

    const edit = await cost(() => cluster.db.settings.set({ 'table.file.max': '9' }))
    expect(edit['rows read by the master']).toBe(0)

    const death = await cost(() => cluster.kill(1))
    expect(death['rows read by the master']).toBeGreaterThanOrEqual(TABLETS_PER_SERVER)
    expect(death['rows read by the master']).toBeLessThan(TABLETS)
    expect(death['journal bytes read'] / (written['journal bytes appended'] / SERVERS)).toBeCloseTo(4, 0)
    await cluster.verify()
  })
})
