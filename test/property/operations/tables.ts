import fc from 'fast-check'
import { ROWS, SUMMING, TABLES } from '../model/rows.js'
import { anyTable, beginOnRows, conclude, noteIfMissing, operation } from './operation.js'

export const createTable = operation({
  name: 'createTable',
  weight: 4,
  arguments: fc.record({
    table: anyTable,
    splits: fc.subarray([...ROWS], { maxLength: 2 }),
    timeType: fc.constantFrom('millis' as const, 'logical' as const),
  }),
  async run(context, { table, splits, timeType }) {
    const interval = beginOnRows(context, `create ${table}`, (state, row) =>
      state[table] ? undefined : { ...state, [table]: { cells: {}, endsTablet: splits.includes(row) } },
    )
    const call = context.db.tables.create(table, { splits, timeType, iterators: [SUMMING] })
    await conclude(context, interval, call, ['TABLE_EXISTS'])
  },
})

export const deleteTable = operation({
  name: 'deleteTable',
  weight: 1,
  arguments: fc.record({ table: fc.constantFrom(...TABLES), purge: fc.boolean() }, { requiredKeys: ['table'] }),
  async run(context, { table, purge }) {
    const bin = `deleted ${table}`
    const remove = (state) => {
      const kept = purge ? state[bin] : [...(state[bin] ?? []), { at: interval.start, row: state[table] }]
      return state[table] && { ...state, [table]: undefined, [bin]: kept }
    }
    const interval = beginOnRows(context, `delete ${table}`, remove)
    context.cluster.world.harms.add('table deleted')
    context.history.noteDelete(table, interval)
    const error = await conclude(context, interval, context.db.tables.delete(table, { purge }), ['TABLE_NOT_FOUND'])
    noteIfMissing(context, table, interval.start, error)
  },
})
