import fc from 'fast-check'
import { Range } from '../../../src/index.js'
import { AUTHORIZATIONS, isVisible, ROWS } from '../model/rows.js'
import { anyRow, anyTable, attempt, noteIfMissing, operation } from './operation.js'

export const count = operation<{ table: string; rows?: string[]; authorizations?: string[] }>({
  name: 'count',
  weight: 6,
  arguments: fc.record(
    { table: anyTable, rows: fc.tuple(anyRow, anyRow), authorizations: fc.subarray([...AUTHORIZATIONS]) },
    { requiredKeys: ['table'] },
  ),
  async run(context, step) {
    const { db, history } = context
    const { table, authorizations: asked } = step
    const [first = ROWS[0]!, last = ROWS.at(-1)!] = step.rows?.toSorted() ?? []
    const start = history.tick()
    const reader = asked ? db.withAuthorizations(asked) : db
    const counting = reader.count(table, { range: step.rows && Range.rows(first, last) }).then((total) => {
      const held = context.authorizations.since(start)
      const views = asked ? held.filter((set) => asked.every((one) => set.includes(one))).map(() => asked) : held
      const rows = ROWS.filter((row) => row >= first && row <= last)
      history.observeCount(rows, `count ${JSON.stringify(step)}`, start, total, ({ [table]: stored }) =>
        stored ? views.map((view) => Object.keys(stored.cells).filter((column) => isVisible(column, view)).length) : [],
      )
    })
    noteIfMissing(context, table, start, await attempt(counting, ['TABLE_NOT_FOUND', 'BAD_AUTHORIZATIONS']))
  },
})
