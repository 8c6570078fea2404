import fc from 'fast-check'
import { ROWS } from '../model/rows.js'
import { anyTable, attempt, beginOnRows, conclude, inTable, operation } from './operation.js'

export const addSplits = operation({
  name: 'addSplits',
  weight: 5,
  arguments: fc.record({ table: anyTable, rows: fc.subarray([...ROWS], { minLength: 1, maxLength: 2 }) }),
  async run(context, { table, rows }) {
    const split = inTable(table, (row) => ({ ...row, endsTablet: true }))
    const interval = beginOnRows(context, `split ${table}`, split, rows)
    await conclude(context, interval, context.db.tables.addSplits(table, rows), ['TABLE_NOT_FOUND'])
  },
})

export const splitMetadata = operation({
  name: 'splitMetadata',
  weight: 2,
  arguments: fc.record({ row: fc.constantFrom('1;b', '1;d', '1;ee', '1<', '2;c') }),
  async run({ db }, { row }) {
    await attempt(db.tables.addSplits('accumulo.metadata', [row]), [])
  },
})
