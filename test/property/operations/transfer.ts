import fc from 'fast-check'
import { ConditionalMutation, ConditionalWriteError } from '../../../src/index.js'
import { type Cells, shows, valuesOf } from '../model/rows.js'
import { afflict, trap } from '../world/script.js'
import { Violation, type World } from '../world/world.js'
import { anyRow, anyTable, attempt, type Context, inTable, noteIfMissing, operation } from './operation.js'

const TOTAL = 1_000_000
const ACCOUNTS = ['from', 'to'] as const
const isAccount = (column: string): boolean => column.startsWith('w:')

const TROUBLES = {
  none: () => {},
  'late request': (world: World) =>
    trap(world, { from: 'client', name: 'write', holding: '"deadline"' }, { delayMs: 2700 }),
  'slow log': (world: World) =>
    world.clock.after(3200, afflict(world, { name: 'journal.append' }, { lose: 'request' })),
}
type Trouble = keyof typeof TROUBLES

/** Undefined if the read failed. */
async function readAccounts(context: Context, table: string, row: string): Promise<Cells | undefined> {
  const start = context.history.tick()
  const reading = context.db.get(table, row, { columns: ['w'] })
  const error = await attempt(reading, ['TABLE_NOT_FOUND'])
  noteIfMissing(context, table, start, error)
  if (error) return undefined
  const seen = valuesOf(await reading)
  const balances = Object.values(seen).map(Number)
  if (balances.length > 0 && balances.reduce((a, b) => a + b) !== TOTAL)
    throw new Violation('total', `${table} ${row} holds ${JSON.stringify(seen)}`)
  const what = `get ${table} sees ${JSON.stringify(seen)}`
  context.history.observe(row, what, start, ({ [table]: stored }) => !!stored && shows(stored.cells, seen, isAccount))
  return seen
}

async function transferOnce(context: Context, table: string, row: string, trouble?: Trouble): Promise<void> {
  const { db, history, cluster } = context
  const seen = await readAccounts(context, table, row)
  if (!seen) return
  const interval = history.begin()
  const mutation = new ConditionalMutation(row)
  const changes: Record<string, string> = {}
  for (const account of ACCOUNTS) {
    const column = `w:${account}:`
    const old = seen[column]
    if (old === undefined) mutation.ifAbsent('w', account)
    else mutation.ifEquals('w', account, old)
    // Each transfer has its own amount, so one that is lost or repeated shows for good.
    changes[column] = String(
      account === 'from' ? Number(old ?? TOTAL) - interval.start : Number(old ?? 0) + interval.start,
    )
    mutation.put('w', account, changes[column])
  }
  const what = `transfer in ${table} from ${JSON.stringify(seen)} to ${JSON.stringify(changes)}`
  const change = inTable(table, (old) => ({ ...old, cells: { ...old.cells, ...changes } }))
  history.add(row, {
    what,
    interval,
    apply: (state) => (state[table] && shows(state[table].cells, seen, isAccount) ? change(state) : undefined),
  })

  // The caller then gives up after one attempt, while that is still on its way. A calm run must stay calm.
  const timeoutMs = trouble && cluster.world.harms.has('outage') ? 1 : undefined
  if (timeoutMs) TROUBLES[trouble!](cluster.world)
  const writing = db.conditionalWriter(table, { timeoutMs }).write(mutation)
  const error = await attempt(writing, ['TABLE_NOT_FOUND'])
  if (error && !(error instanceof ConditionalWriteError))
    throw new Violation('unexpected error', `no report in: ${error.message}`)
  const { status } = error ? error.results[0]! : await writing
  if (status === 'accepted') cluster.world.probe('transfer accepted')
  if (status === 'rejected') cluster.world.probe('transfer loses to a rival')
  if (status !== 'unknown') history.conclude(interval, status === 'accepted' ? 'happened' : 'never')
  if (status === 'unknown' && (await readAccounts(context, table, row))) {
    cluster.world.probe('read settles a transfer')
    history.conclude(interval, 'settled')
  }
  if (status === 'rejected')
    history.observe(
      row,
      `rejected: ${what}`,
      interval.start,
      ({ [table]: stored }) => !!stored && !shows(stored.cells, seen, isAccount),
    )
  noteIfMissing(context, table, interval.start, error)
}

/** Rivals read two cells of a row, and move an amount between them if neither has changed. */
export const transfer = operation({
  name: 'transfer',
  weight: 10,
  arguments: fc.record({
    table: anyTable,
    row: anyRow,
    rivals: fc.integer({ min: 1, max: 3 }),
    trouble: fc.constantFrom(null, null, null, null, 'none', 'late request', 'slow log'),
  }),
  async run(context, { table, row, rivals, trouble }) {
    const twice = async (): Promise<void> => {
      await transferOnce(context, table, row, trouble ?? undefined)
      await transferOnce(context, table, row)
    }
    await Promise.all(Array.from({ length: rivals }, twice))
  },
})
