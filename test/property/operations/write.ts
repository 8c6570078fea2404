import fc from 'fast-check'
import { Mutation, WriteError } from '../../../src/index.js'
import type { RowEvent } from '../model/history.js'
import { COLUMNS, isSum, partsOf, TALLY, withChanges } from '../model/rows.js'
import { Violation } from '../world/world.js'
import { anyRow, anyTable, attempt, inTable, noteIfMissing, operation } from './operation.js'

const anyMutation = fc
  .tuple(anyRow, fc.subarray([...COLUMNS], { maxLength: 3 }), fc.subarray([...COLUMNS], { maxLength: 1 }))
  .map(([row, puts, deletes]) => ({ row, puts: puts.filter((column) => !deletes.includes(column)), deletes }))

function toMutation(row: string, changes: Record<string, string | undefined>): Mutation {
  const mutation = new Mutation(row)
  for (const [column, value] of Object.entries(changes)) {
    const [family, qualifier, visibility] = partsOf(column)
    if (value === undefined) mutation.delete(family, qualifier, { visibility })
    else mutation.put(family, qualifier, value, { visibility })
  }
  return mutation
}

export const write = operation({
  name: 'write',
  weight: 36,
  arguments: fc.record({
    table: anyTable,
    mutations: fc.array(anyMutation, { minLength: 1, maxLength: 5 }),
    batchBytes: fc.constantFrom(100_000, 100_000, 200),
  }),
  async run(context, { table, mutations, batchBytes }) {
    const { db, history } = context
    const start = history.tick()
    const lastInRow = new Map<string, RowEvent>()
    const planned = mutations.map(({ row, puts, deletes }) => {
      const interval = history.begin()
      const amount = String(interval.start ** 3)
      const changes: Record<string, string | undefined> = { [TALLY]: amount }
      for (const column of puts) changes[column] = isSum(column) ? amount : `written at ${interval.start}`
      for (const column of deletes) changes[column] = undefined
      const event: RowEvent = {
        what: `write ${table} ${JSON.stringify(changes, (_, value) => value ?? null)}`,
        interval,
        after: lastInRow.get(row),
        apply: inTable(table, (old) => ({ ...old, cells: withChanges(old.cells, changes) })),
      }
      lastInRow.set(row, event)
      history.add(row, event)
      return { interval, amount, mutation: toMutation(row, changes) }
    })
    const writer = db.writer(table, { batchBytes })
    const calls = [...planned.map(({ mutation }) => writer.add(mutation)), writer.close()]
    const error = await attempt(Promise.all(calls), ['TABLE_NOT_FOUND'])
    if (error && !(error instanceof WriteError))
      throw new Violation('unexpected error', `no report in: ${error.message}`)
    const lists = (list: readonly Mutation[] | undefined, amount: string): boolean =>
      list?.some(({ updates }) => `${updates[0]!.value}` === amount) === true
    for (const { interval, amount } of planned) {
      if (lists(error?.unknown, amount)) context.cluster.world.probe('write of unknown outcome')
      else history.conclude(interval, lists(error?.notWritten, amount) ? 'never' : 'happened')
    }
    noteIfMissing(context, table, start, error)
  },
})
