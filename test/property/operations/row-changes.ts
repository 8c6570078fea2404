// Changes that read their row first.
import fc from 'fast-check'
import { Mutation, Range } from '../../../src/index.js'
import { isUnlabelled, partsOf, withChanges } from '../model/rows.js'
import { anyRow, anyTable, attempt, beginOnRows, inTable, noteIfMissing, operation } from './operation.js'
import { concludeWrite } from './write.js'

/** Rivals add to a counter, with or without a combiner, and each must be told the value that it left. */
export const increment = operation({
  name: 'increment',
  weight: 6,
  arguments: fc.record({
    table: anyTable,
    row: anyRow,
    column: fc.constantFrom('n:count:', 'f:n:'),
    rivals: fc.integer({ min: 1, max: 4 }),
  }),
  async run(context, { table, row, column, rivals }) {
    const [family, qualifier] = partsOf(column)
    const add = async (): Promise<void> => {
      const amount = context.history.tick()
      let told: number | undefined
      const apply = inTable(table, (old) => {
        const total = Number(old.cells[column] ?? 0) + amount
        return { ...old, cells: { ...old.cells, [column]: String(total) } }
      })
      const fits: typeof apply = (state) => {
        const next = apply(state)
        return told === undefined || next?.[table]?.cells[column] === String(told) ? next : undefined
      }
      const interval = beginOnRows(context, `increment ${table} ${column} by ${amount}`, fits, [row])
      const adding = context.db.increment(table, row, family, qualifier, amount)
      const error = await attempt(adding, ['TABLE_NOT_FOUND'])
      if (!error) told = await adding
      concludeWrite(context, interval, error)
      noteIfMissing(context, table, interval.start, error)
    }
    await Promise.all(Array.from({ length: rivals }, add))
  },
})

export const deleteRow = operation({
  name: 'deleteRow',
  weight: 3,
  arguments: fc.record({ table: anyTable, row: anyRow }),
  async run(context, { table, row }) {
    const labelled = inTable(table, (old) => ({
      ...old,
      cells: Object.fromEntries(Object.entries(old.cells).filter(([column]) => !isUnlabelled(column))),
    }))
    const interval = beginOnRows(context, `deleteRow ${table}`, labelled, [row])
    const error = await attempt(context.db.deleteRow(table, row, { authorizations: [] }), ['TABLE_NOT_FOUND'])
    concludeWrite(context, interval, error)
    noteIfMissing(context, table, interval.start, error)
  },
})

/** `deleteCells` is not atomic, so it is given one column. The put that follows at once must outlive its marker. */
export const deleteCells = operation({
  name: 'deleteCells',
  weight: 4,
  arguments: fc.record({ table: anyTable, row: anyRow }),
  async run(context, { table, row }) {
    const { db, history } = context
    const change = (value: string | undefined) =>
      inTable(table, (old) => ({ ...old, cells: withChanges(old.cells, { 'v:p:': value }) }))
    const put = async (): Promise<void> => {
      const value = `put at ${history.tick()}`
      const interval = beginOnRows(context, `write ${table} v:p: ${value}`, change(value), [row])
      const writing = db.write(table, new Mutation(row).put('v', 'p', value))
      concludeWrite(context, interval, await attempt(writing, ['TABLE_NOT_FOUND']))
    }
    await put()
    const interval = beginOnRows(context, `deleteCells ${table} v:p:`, change(undefined), [row])
    const deleting = db.deleteCells(table, { range: Range.exact(row, 'v', 'p'), authorizations: [] })
    if (!(await attempt(deleting, ['TABLE_NOT_FOUND']))) history.conclude(interval, 'happened')
    await put()
  },
})
