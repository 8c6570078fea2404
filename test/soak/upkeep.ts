// Table operations under the writers' feet. Each must succeed, whatever dies meanwhile.
import type { Database } from '../../dist/index.js'
import { COUNTERS_TABLE, type Counters } from './counters.js'
import { LISTS_TABLE, type Lists } from './lists.js'
import type { Run } from './run.js'

export function keepUp(db: Database, run: Run, lists: Lists, counters: Counters): Promise<void> {
  const { random } = run
  const digit = (number = random.between(0, 16)) => Math.floor(number).toString(16)
  const span = () => {
    const first = random.between(0, 11)
    return { after: digit(first), through: digit(first + random.between(2, 5)) }
  }
  const expectation = (table: string): ((copy: string) => Promise<void>) => {
    const [checkLists, checkCounters] = [lists.expectation(), counters.expectation()]
    const authorizations = random.pick([[], ['secret']])
    return (copy) => (table === LISTS_TABLE ? checkLists(db, copy, digit(), authorizations) : checkCounters(db, copy))
  }
  const operations: Record<string, (table: string) => Promise<unknown>> = {
    split: (table) => db.tables.addSplits(table, [digit() + digit(), digit() + digit()]),
    merge: (table) => db.tables.merge(table, span()),
    flush: (table) => db.tables.flush(table),
    compact: (table) => db.tables.compact(table, span()),
    scan: (table) => expectation(table)(table),
    clone: async (table) => {
      const check = expectation(table)
      await db.tables.clone(table, 'copy')
      await check('copy')
      await db.tables.deleteRows('copy', span())
      await db.tables.delete('copy', { purge: true })
    },
  }
  return run.repeat(6000, async () => {
    const name = random.pick(Object.keys(operations))
    const table = random.pick([LISTS_TABLE, COUNTERS_TABLE])
    run.say(`${name} ${table}`)
    await operations[name]!(table)
    run.count(`operation: ${name}`)
  })
}
