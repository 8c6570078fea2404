// Clone, merge, range delete, and the operations on names and states.

import fc from 'fast-check'
import type { Interval } from '../model/history.js'
import { isUnlabelled, ROWS, shows, TABLES, valuesByRow } from '../model/rows.js'
import { anyRow, anyTable, attempt, beginOnRows, type Context, conclude, inTable, operation } from './operation.js'
import { addSplits } from './splits.js'
import { write } from './write.js'

const anySpan = fc
  .record({ after: anyRow, through: anyRow }, { requiredKeys: [] })
  .filter(({ after, through }) => after === undefined || through === undefined || after < through)

function rowsIn({ after = '', through = 'z' }: { after?: string; through?: string }): string[] {
  return ROWS.filter((row) => row > after && row <= through)
}

/** An operator may have stopped the call half way, so ABORTED promises nothing. */
async function concludeUnlessAborted(context: Context, interval: Interval, call: Promise<void>): Promise<void> {
  const error = await conclude(context, interval, call, ['TABLE_NOT_FOUND', 'TABLE_EXISTS', 'ABORTED'])
  if (error?.code === 'ABORTED') context.history.conclude(interval, 'unknown')
}

export const merge = operation({
  name: 'merge',
  weight: 4,
  arguments: fc.record({ table: anyTable, span: anySpan }),
  async run(context, { table, span }) {
    const join = inTable(table, (row) => ({ ...row, endsTablet: false }))
    const inner = rowsIn(span).filter((row) => row !== span.through)
    const interval = beginOnRows(context, `merge ${table}`, join, inner)
    await concludeUnlessAborted(context, interval, context.db.tables.merge(table, span))
  },
})

/** One tablet takes its part of a round while its neighbour has already closed, and the rest goes to the merged one. */
export const writeThroughMerge = operation({
  name: 'writeThroughMerge',
  weight: 1,
  arguments: fc.record({ table: anyTable }),
  async run(context, { table }) {
    const mutations = ['a', 'h'].map((row) => ({ row, chosen: null, puts: [], deletes: [] }))
    await addSplits.run(context, { table, rows: ['d'] })
    let isMerging = true
    const keepWriting = async (): Promise<void> => {
      for (let left = 12; left > 0 && isMerging; left--)
        await write.run(context, { table, mutations, through: 'one call' })
    }
    const writing = keepWriting()
    await merge.run(context, { table, span: {} })
    isMerging = false
    await writing
  },
})

export const mergeMetadata = operation({
  name: 'mergeMetadata',
  weight: 1,
  arguments: fc.constant({}),
  async run({ db }) {
    await attempt(db.tables.merge('accumulo.metadata'), ['ABORTED'])
  },
})

export const deleteRows = operation({
  name: 'deleteRows',
  weight: 3,
  arguments: fc.record({ table: anyTable, span: anySpan }),
  async run(context, { table, span }) {
    const clear = inTable(table, () => ({ cells: {} }))
    const interval = beginOnRows(context, `delete rows of ${table}`, clear, rowsIn(span))
    await concludeUnlessAborted(context, interval, context.db.tables.deleteRows(table, span))
  },
})

/** Two events in each row: its cells are taken, and later the clone appears with them. */
export const clone = operation({
  name: 'clone',
  weight: 3,
  arguments: fc.constantFrom([...TABLES], [...TABLES], TABLES.toReversed()),
  async run(context, [source, table]) {
    const { db, history } = context
    const interval = history.begin()
    const held = `taken at ${interval.start}`
    for (const row of ROWS) {
      const taken = {
        what: `take ${source} for a clone`,
        interval,
        apply: (state) => state[source] && { ...state, [held]: { cells: state[source].cells } },
      }
      history.add(row, taken)
      history.add(row, {
        what: `clone ${source} as ${table}`,
        interval,
        after: taken,
        apply: ({ [held]: copy, ...state }) => (state[table] ? undefined : { ...state, [table]: copy }),
      })
    }
    await concludeUnlessAborted(context, interval, db.tables.clone(source, table))
  },
})

/** Takes a clone that no other step knows through every change of name and state. It must still hold what was cloned. */
export const keepCopy = operation({
  name: 'keepCopy',
  weight: 1,
  arguments: fc.record({ table: anyTable }),
  async run({ db, history, cluster }, { table }) {
    const interval = history.begin()
    const [first, second] = [`n${interval.start}`, `m${interval.start}`]
    const steps = async (): Promise<void> => {
      await db.namespaces.create(first)
      await db.tables.clone(table, `${first}.copy`)
      history.conclude(interval, 'happened')
      await db.tables.offline(`${first}.copy`)
      await db.tables.rename(`${first}.copy`, `${first}.kept`)
      await db.namespaces.rename(first, second)
      await db.tables.online(`${second}.kept`)
      const cells = await db.scan(`${second}.kept`, { authorizations: [] }).toArray()
      for (const [row, seen] of valuesByRow(cells)) {
        const fits = (state) => state[table] && shows(state[table].cells, seen, isUnlabelled)
        const what = `a copy of ${table} holds ${JSON.stringify(seen)}`
        history.add(row, { what, interval, apply: (state) => (fits(state) ? state : undefined) })
      }
      cluster.world.probe('renamed clone read')
      await db.tables.delete(`${second}.kept`)
      await db.namespaces.delete(second)
    }
    const error = await attempt(steps(), ['TABLE_NOT_FOUND', 'ABORTED'])
    if (error?.code === 'TABLE_NOT_FOUND' && interval.outcome === 'happened') throw error
  },
})

export const cancelCompactions = operation({
  name: 'cancelCompactions',
  weight: 1,
  arguments: fc.record({ table: anyTable }),
  async run({ db }, { table }) {
    await attempt(db.tables.compact(table, { wait: false }), ['TABLE_NOT_FOUND', 'ABORTED'])
    await attempt(db.tables.cancelCompactions(table), ['TABLE_NOT_FOUND'])
  },
})

const INTERRUPTED: readonly string[] = [
  'mergeTablets',
  'deleteRows',
  'cloneTable',
  'compactTable',
  'createSnapshot',
  'restoreSnapshot',
]

export const endTransaction = operation({
  name: 'endTransaction',
  weight: 3,
  arguments: fc.record({ how: fc.constantFrom('fail' as const, 'delete' as const) }),
  async run({ db }, { how }) {
    const end = async (): Promise<void> => {
      const victim = (await db.fate.list()).find(
        ({ operation: name, user }) => INTERRUPTED.includes(name) && user === 'root',
      )
      if (victim) await db.fate[how](victim.id)
    }
    await attempt(end(), ['INVALID_ARGUMENT', 'NOT_FOUND'])
  },
})
