import fc from 'fast-check'
import { Mutation, WriteError } from '../../../src/index.js'
import type { Interval, RowEvent } from '../model/history.js'
import { CHOSEN, COLUMNS, isSum, partsOf, TALLY, withChanges } from '../model/rows.js'
import { Violation } from '../world/world.js'
import { anyRow, anyTable, attempt, type Context, inTable, noteIfMissing, operation } from './operation.js'

const anyMutation = fc
  .tuple(
    anyRow,
    fc.subarray([...COLUMNS], { maxLength: 3 }),
    fc.subarray([...COLUMNS], { maxLength: 1 }),
    fc.constantFrom(null, null, null, -3, 0, 7, 2 ** 52),
  )
  .map(([row, puts, deletes, chosen]) => ({
    row,
    chosen,
    puts: puts.filter((column) => !deletes.includes(column)),
    deletes,
  }))

function toMutation(row: string, changes: Record<string, string | undefined>): Mutation {
  const mutation = new Mutation(row)
  for (const [column, value] of Object.entries(changes)) {
    const [family, qualifier, visibility] = partsOf(column)
    if (value === undefined) mutation.delete(family, qualifier, { visibility })
    else if (column === CHOSEN)
      mutation.put(family, qualifier, value, { visibility, timestamp: Number.parseFloat(value) })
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
    through: fc.constantFrom('a writer', 'a writer', 'one call', 'a call for each'),
  }),
  async run(context, { table, mutations, batchBytes, through }) {
    const { db, history } = context
    const start = history.tick()
    const lastInRow = new Map<string, RowEvent>()
    const planned = mutations.map(({ row, puts, deletes, chosen }) => {
      const interval = history.begin()
      const amount = String(interval.start ** 3)
      const changes: Record<string, string | undefined> = { [TALLY]: amount }
      for (const column of puts) changes[column] = isSum(column) ? amount : `written at ${interval.start}`
      for (const column of deletes) changes[column] = undefined
      if (chosen !== null) changes[CHOSEN] = `${chosen}, written at ${interval.start}`
      const event: RowEvent = {
        what: `write ${table} ${JSON.stringify(changes, (_, value) => value ?? null)}`,
        interval,
        after: through === 'a call for each' ? undefined : lastInRow.get(row),
        apply: inTable(table, (old) => ({ ...old, cells: withChanges(old.cells, changes) })),
      }
      lastInRow.set(row, event)
      history.add(row, event)
      return { interval, amount, mutation: toMutation(row, changes) }
    })
    const byWriter = (all: Mutation[]): Promise<unknown> => {
      const writer = db.writer(table, { batchBytes })
      return Promise.all([...all.map((mutation) => writer.add(mutation)), writer.close()])
    }
    const send = async (some: typeof planned): Promise<void> => {
      const all = some.map(({ mutation }) => mutation)
      const error = await attempt(through === 'a writer' ? byWriter(all) : db.write(table, all), ['TABLE_NOT_FOUND'])
      for (const { interval, amount } of some)
        concludeWrite(context, interval, error, ({ updates }) => `${updates[0]!.value}` === amount)
      noteIfMissing(context, table, start, error)
    }
    await Promise.all((through === 'a call for each' ? planned.map((each) => [each]) : [planned]).map(send))
  },
})

/** Ends the interval of one mutation as the error's report says. */
export function concludeWrite(
  { history, cluster }: Context,
  interval: Interval,
  error: Error | undefined,
  isMine: (mutation: Mutation) => boolean = () => true,
): void {
  if (error && !(error instanceof WriteError)) throw new Violation('unexpected error', `no report in: ${error.message}`)
  if (error?.unknown.some(isMine)) cluster.world.probe('write of unknown outcome')
  else history.conclude(interval, error?.notWritten.some(isMine) ? 'never' : 'happened')
}
