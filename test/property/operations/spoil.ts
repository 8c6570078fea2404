// Faults in a table that no other step knows. They excuse no error, so a call on another table that they fail fails the seed.
import fc from 'fast-check'
import { Connection } from '../../../src/client/connection.js'
import { Database } from '../../../src/client/database.js'
import { iterators, Mutation, Range } from '../../../src/index.js'
import { serverCredentials } from '../../../src/security/credentials.js'
import { SUMMING } from '../model/rows.js'
import type { Cluster } from '../world/cluster.js'
import { portsOf } from '../world/ports.js'
import { Violation } from '../world/world.js'
import { attempt, operation } from './operation.js'

const put = (row: string, value: string) => new Mutation(row).put('f', 'q', value)

async function write(db: Database, table: string, mutations: readonly Mutation[]): Promise<void> {
  const writer = db.writer(table)
  await Promise.all([...mutations.map((mutation) => writer.add(mutation)), writer.close()])
}

/** As a faulty server would, since no user may write there. */
export async function writeMetadata(cluster: Cluster, db: Database, mutation: Mutation): Promise<void> {
  const { process } = [...cluster.clients.values()].find((client) => client.db === db)!
  const options = { credentials: serverCredentials(cluster.secret), timeoutMs: cluster.options.timeoutMs }
  const server = new Database(new Connection(portsOf(process), options), async () => undefined)
  await write(server, 'accumulo.metadata', [mutation]).finally(() => server.close().catch(() => undefined))
}

async function expectCells(db: Database, table: string, expected: string, range?: Range): Promise<void> {
  const seen = (await db.scan(table, { range }).toArray()).map(({ row, value }) => `${row}=${value}`).join(' ')
  if (seen !== expected) throw new Violation('wrong answer', `${table} shows "${seen}" instead of "${expected}"`)
}

/** Passes on an error other than the one expected, for `attempt` to judge. */
async function expectFailure(call: Promise<unknown>, code: string, what: string): Promise<void> {
  const error = await call.then(
    () => new Violation('wrong answer', `${what} did not fail with ${code}`),
    (each) => each,
  )
  if (error.code !== code) throw error
}

const REMOVALS: Readonly<Record<string, (db: Database, table: string) => Promise<unknown>>> = {
  mutation: (db, table) => write(db, table, [new Mutation('m').delete('f', 'q')]),
  deleteCells: (db, table) => db.deleteCells(table, { range: Range.exact('m') }),
  deleteRows: (db, table) => db.tables.deleteRows(table, { after: 'l', through: 'm' }),
}

/** Addends on either side of a value that their combiner fails on, and a cell that only flushes drop. */
export const badCell = operation({
  name: 'badCell',
  weight: 2,
  arguments: fc.record({
    flushes: fc.integer({ min: 1, max: 3 }),
    erases: fc.boolean(),
    removal: fc.constantFrom(...Object.keys(REMOVALS)),
  }),
  async run({ db, history, cluster }, { flushes, erases, removal }) {
    const table = `spoilt${history.tick()}`
    const eraser = {
      'table.iterator.minc.erase': '30,regex',
      'table.iterator.minc.erase.opt.valueRegex': 'secret',
      'table.iterator.minc.erase.opt.negate': 'true',
    }
    const secret = erases ? [new Mutation('b').put('v', 'q', 'secret')] : []
    const steps = async (): Promise<void> => {
      await db.tables.create(table, { iterators: [SUMMING], properties: erases ? eraser : {} })
      for (let flush = 0; flush < flushes; flush++) {
        await write(db, table, [put('a', '1'), put('a', '2'), ...secret, put('m', '1.5'), put('z', '1')])
        await db.tables.flush(table)
      }
      await expectCells(db, table, `a=${3 * flushes}`, Range.rows('a', 'c'))
      await expectFailure(db.scan(table).toArray(), 'ITERATOR_FAILED', 'the scan of a bad cell')
      await REMOVALS[removal]!(db, table)
      await db.tables.compact(table, { flush: true })
      await expectCells(db, table, `a=${3 * flushes} z=${flushes}`)
      cluster.world.probe('bad cell deleted')
      await db.tables.delete(table)
    }
    cluster.world.harms.add('failing iterator')
    await attempt(steps(), ['ABORTED'])
  },
})

/** A table whose files find no room for a while, beside one that is written to. */
export const stall = operation({
  name: 'stall',
  weight: 2,
  arguments: fc.record({ bytes: fc.constantFrom(10, 3000), durationMs: fc.constantFrom(0, 500, 2500) }),
  async run({ db, history, cluster: { world }, sleep }, { bytes, durationMs }) {
    const table = `stalled${history.tick()}`
    const neighbour = `beside_${table}`
    const value = 'v'.repeat(bytes)
    const steps = async (): Promise<void> => {
      await db.tables.create(table)
      const id = world.ledger.tableId(table)!
      const hostOf = () =>
        world.ledger
          .tabletsOf(id)
          .map(({ locations }) => locations[0]?.assignment)
          .join()
      world.fullTables.add(id)
      world.clock.after(durationMs + 5000, () => world.fullTables.delete(id))
      // This write can stall the tablet itself, which then refuses the copy that is sent for a lost answer.
      const resend = await attempt(write(db, table, [put('a', value)]), ['STORAGE_FULL'])
      if (resend && !world.harms.has('outage') && !world.harms.has('full store')) throw resend
      if (resend) {
        world.fullTables.delete(id)
        return db.tables.delete(table)
      }
      const host = hostOf()
      const error = await attempt(db.tables.flush(table), ['STORAGE_FULL'])
      if (!error && world.fullTables.has(id)) throw new Violation('wrong answer', `${table} was flushed without room`)
      if (error?.message.includes('no room') && world.fullTables.has(id)) {
        const refusal = await attempt(write(db, table, [put('a', value)]), ['STORAGE_FULL'])
        // A tablet that has just moved takes writes until its first flush there has failed.
        if (!refusal && world.fullTables.has(id) && !world.harms.has('outage') && hostOf() === host)
          throw new Violation('wrong answer', `the stalled table ${table} took a write`)
      }
      await db.tables.create(neighbour)
      for (let round = 0; round < 4; round++) await write(db, neighbour, [put('a', value)])
      await sleep(durationMs)
      await expectCells(db, table, `a=${value}`)
      world.fullTables.delete(id)
      await db.tables.delete(table)
      await db.tables.delete(neighbour)
    }
    await attempt(steps(), [])
  },
})

/** Cells that expire within the run, and cells that only a wrong clock could take for expired. */
export const ageOff = operation({
  name: 'ageOff',
  weight: 1,
  arguments: fc.record({ jumps: fc.boolean() }),
  async run({ db, history, cluster, sleep }, { jumps }) {
    const { world } = cluster
    const table = `aging${history.tick()}`
    const day = 86_400_000
    const dated = (row: string, ageMs: number) =>
      new Mutation(row).put('f', 'q', 'v', { timestamp: Math.floor(world.clock.now()) - ageMs })
    const steps = async (): Promise<void> => {
      const properties = { 'table.compaction.major.everything.idle': '200ms' }
      await db.tables.create(table, { properties })
      await write(db, table, [dated('old', 400 * day), dated('young', 0)])
      await db.tables.compact(table, { flush: true })
      await db.iterators.attach(iterators.ageOff({ ttlMs: 200 * day }), { table, scopes: ['minc', 'majc'] })
      for (const name of jumps ? cluster.named('tserver') : []) cluster.process(name).skewMs = 10_000 * day
      await sleep(2500)
      await expectCells(db, table, 'young=v', Range.exact('young'))
      await db.tables.delete(table)
    }
    await attempt(steps(), ['ABORTED'])
  },
})

/** A metadata row that describes no tablet. It stays to the end, when all else must have settled and been collected. */
export const junkRow = operation({
  name: 'junkRow',
  weight: 1,
  arguments: fc.constantFrom('0 junk', '1 junk', '~junk'),
  async run({ db, cluster }, row) {
    cluster.world.harms.add('damaged row')
    await attempt(writeMetadata(cluster, db, put(row, 'v')), [])
  },
})
