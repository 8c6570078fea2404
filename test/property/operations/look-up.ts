import fc from 'fast-check'
import { type Cell, Range } from '../../../src/index.js'
import { isVisible, ROWS, shows, valuesOf } from '../model/rows.js'
import { Violation } from '../world/world.js'
import { anyRow, anyTable, attempt, type Context, noteIfMissing, operation } from './operation.js'

const REFUSALS = ['TABLE_NOT_FOUND'] as const

function observeRow(context: Context, table: string, row: string, start: number, cells: readonly Cell[]): void {
  const seen = valuesOf(cells)
  const views = context.authorizations.since(start)
  context.history.observe(row, `look-up in ${table} sees ${JSON.stringify(seen)}`, start, ({ [table]: stored }) =>
    views.some((view) => !!stored && shows(stored.cells, seen, (column) => isVisible(column, view))),
  )
}

export const get = operation({
  name: 'get',
  weight: 8,
  arguments: fc.record({ table: anyTable, row: anyRow }),
  async run(context, { table, row }) {
    const start = context.history.tick()
    const reading = context.db.get(table, row).then((cells) => observeRow(context, table, row, start, cells))
    noteIfMissing(context, table, start, await attempt(reading, REFUSALS))
  },
})

export const batchScan = operation({
  name: 'batchScan',
  weight: 8,
  arguments: fc.record({
    table: anyTable,
    rows: fc.subarray([...ROWS], { minLength: 1 }),
    concurrency: fc.constantFrom(2, 8),
  }),
  async run(context, { table, rows, concurrency }) {
    const start = context.history.tick()
    const unread = new Set(rows)
    const read = async (): Promise<void> => {
      const range = rows.map((row) => Range.exact(row))
      for await (const cells of context.db.batchScan(table, { range, concurrency }).rows()) {
        const row = String(cells[0]!.row)
        if (!unread.delete(row)) throw new Violation('scan order', `row ${row} came twice, or unasked`)
        observeRow(context, table, row, start, cells)
      }
      for (const row of unread) observeRow(context, table, row, start, [])
    }
    noteIfMissing(context, table, start, await attempt(read(), REFUSALS))
  },
})
