// Snapshots, and deleted tables that come back.
import fc from 'fast-check'
import { type Database, Mutation } from '../../../src/index.js'
import { isUnlabelled, ROWS, SUMMING, shows, TABLES, valuesByRow } from '../model/rows.js'
import { Violation } from '../world/world.js'
import { anyTable, attempt, type Context, conclude, operation } from './operation.js'
import { deleteTable } from './tables.js'

const YEARS_MS = 30 * 365 * 86_400_000

/** A snapshot that stays to the end of the run, with what it first showed. */
export interface KnownSnapshot {
  readonly table: string
  readonly name: string
  readonly shown: string
}

async function rowsOf(db: Database, table: string, snapshot?: string) {
  return valuesByRow(await db.scan(table, { snapshot, authorizations: [] }).toArray())
}

export async function requireUnchanged(db: Database, { table, name, shown }: KnownSnapshot): Promise<void> {
  const now = JSON.stringify(await rowsOf(db, table, name))
  if (now !== shown) throw new Violation('wrong answer', `the snapshot ${name} showed ${shown}, and now shows ${now}`)
}

/** Each row must be as it was at some moment of the call. Then the table changes, and the snapshot must not. */
export const snapshot = operation({
  name: 'snapshot',
  weight: 4,
  arguments: fc.record({
    table: anyTable,
    meanwhile: fc.constantFrom('nothing', 'compact', 'compact', 'purge'),
    restMs: fc.constantFrom(0, 300, 2500),
    end: fc.constantFrom('keep', 'delete', 'delete while restoring'),
  }),
  async run(context, { table, meanwhile, restMs, end }) {
    const { db, history, cluster, sleep } = context
    const interval = history.begin()
    const [name, restored] = [`s${interval.start}`, `restored${interval.start}`]
    const refusals = ['TABLE_NOT_FOUND', 'ABORTED'] as const
    if (await conclude(context, interval, db.snapshots.create(table, name), refusals)) return
    const steps = async (): Promise<void> => {
      const rows = await rowsOf(db, table, name)
      const known = { table, name, shown: JSON.stringify(rows) }
      if (end === 'keep') context.snapshots.push(known)
      if (meanwhile === 'compact') await attempt(db.tables.compact(table), refusals)
      if (meanwhile === 'purge') await deleteTable.run(context, { table, purge: true })
      await sleep(restMs)
      await requireUnchanged(db, known)
      if (end === 'delete while restoring') {
        const restoring = db.snapshots.restore(name, restored)
        const deleting = attempt(db.snapshots.delete(name), [])
        const error = await attempt(restoring, ['SNAPSHOT_NOT_FOUND', 'ABORTED'])
        if ((await deleting) ?? error) return
        await sleep(restMs)
      } else await db.snapshots.restore(name, restored)
      const copy = JSON.stringify(await rowsOf(db, restored))
      if (copy !== known.shown) throw new Violation('wrong answer', `${name} showed ${known.shown}, and gave ${copy}`)
      const splits = (await db.tables.splits(restored)).map(String)
      for (const [row, seen] of rows) {
        const fits = ({ [table]: stored }) =>
          stored && shows(stored.cells, seen, isUnlabelled) && (splits.includes(row) || !stored.endsTablet)
        const what = `the snapshot ${name} of ${table} holds ${JSON.stringify(seen)}, with the splits ${splits}`
        history.add(row, { what, interval, apply: (state) => (fits(state) ? state : undefined) })
      }
      cluster.world.probe('restored snapshot read')
      if (end === 'delete') await db.snapshots.delete(name)
      await db.tables.delete(restored, { purge: true })
    }
    await attempt(steps(), ['ABORTED'])
  },
})

/** Two events in each row: the table that was deleted last is picked, and later it comes back. */
async function undelete(context: Context, table: string): Promise<void> {
  const { db, history } = context
  const interval = history.begin()
  const [bin, picked] = [`deleted ${table}`, `picked at ${interval.start}`]
  for (const row of ROWS) {
    const pick = {
      what: `pick the deleted ${table}`,
      interval,
      apply: (state) => (state[bin]?.length > 0 ? { ...state, [picked]: state[bin].at(-1).at } : undefined),
    }
    history.add(row, pick)
    history.add(row, {
      what: `undelete ${table}`,
      interval,
      after: pick,
      apply({ [picked]: at, ...state }) {
        const found = state[bin].find((each) => each.at === at)
        if (state[table] || !found) return undefined
        return { ...state, [table]: found.row, [bin]: state[bin].filter((each) => each !== found) }
      },
    })
  }
  history.noteDelete(table, interval)
  const refusals = ['TABLE_NOT_FOUND', 'TABLE_EXISTS'] as const
  if (!(await conclude(context, interval, db.tables.undelete(table), refusals)))
    context.cluster.world.probe('table undeleted')
}

export const undeleteTable = operation({
  name: 'undeleteTable',
  weight: 3,
  arguments: fc.record({
    table: anyTable,
    deletesFirst: fc.constantFrom(true, true, false),
    restMs: fc.constantFrom(0, 0, 2500),
  }),
  async run(context, { table, deletesFirst, restMs }) {
    if (deletesFirst) await deleteTable.run(context, { table })
    await context.sleep(restMs)
    await undelete(context, table)
  },
})

/** Purges go from the oldest on, so the model need not know of them: what comes back is still the last one. */
export const purgeTable = operation({
  name: 'purgeTable',
  weight: 1,
  arguments: fc.record({ table: fc.constantFrom(...TABLES) }),
  async run({ db }, { table }) {
    await attempt(db.tables.purge(table), ['TABLE_NOT_FOUND'])
  },
})

/** A table that no other step knows has a schedule, and is deleted. No clock may then expire it or its snapshot. */
export const outlastJump = operation({
  name: 'outlastJump',
  weight: 1,
  arguments: fc.record({ jumps: fc.boolean() }),
  async run({ db, history, cluster, sleep }, { jumps }) {
    const { harms } = cluster.world
    const table = `lasting${history.tick()}`
    const properties = { 'table.delete.retention': '2d', 'table.snapshot.interval': '1s', 'table.snapshot.keep': '1' }
    const add = () => db.write(table, new Mutation('a').put('f', 'q', '1'))
    const requireSum = async (sum: string, snapshot?: string): Promise<void> => {
      const seen = String((await db.get(table, 'a', 'f', 'q', { snapshot }))?.value)
      if (seen !== sum) throw new Violation('wrong answer', `${snapshot ?? table} shows ${seen} instead of ${sum}`)
    }
    const steps = async (): Promise<void> => {
      await db.tables.create(table, { iterators: [SUMMING], properties })
      await add()
      await db.snapshots.create(table, table, { ttlMs: 2 * 86_400_000 })
      await db.snapshots.create(table, `${table}-brief`, { ttlMs: 500 })
      await sleep(1200)
      await add()
      await db.tables.delete(table)
      for (const name of jumps ? cluster.named('master') : []) cluster.process(name).skewMs = YEARS_MS
      await sleep(1500)
      await requireSum('1', table)
      const error = await attempt(db.tables.undelete(table), ['TABLE_NOT_FOUND'])
      if (error?.code === 'TABLE_NOT_FOUND' && !harms.has('full store') && !harms.has('full table')) throw error
      if (error) return
      await requireSum('2')
      await db.tables.delete(table, { purge: true })
    }
    await attempt(steps(), ['ABORTED'])
  },
})
