// Settings of a table that change how its cells are checked and stored, but nothing that a reader can see.
import fc from 'fast-check'
import { KEY_SIZE_CONSTRAINT } from '../../../src/config/constraint-properties.js'
import { Violation } from '../world/world.js'
import { anyTable, attempt, type Context, operation } from './operation.js'

export const setLocalityGroups = operation({
  name: 'setLocalityGroups',
  weight: 2,
  arguments: fc.record({
    table: anyTable,
    groups: fc.constantFrom<Record<string, string[]>>({ sums: ['f'] }, { sums: ['f'], values: ['v'] }, {}),
  }),
  async run({ db }, { table, groups }) {
    await attempt(db.tables.setLocalityGroups(table, groups), ['TABLE_NOT_FOUND'])
  },
})

/** No other step removes the iterator, but one may put another table in its table's place. */
async function attachAndRemove({ db, history, cluster }: Context, table: string): Promise<void> {
  const number = history.tick()
  const name = `keep${number}`
  const tableId = cluster.world.ledger.tableId(table)
  const expectListed = async (expected: boolean): Promise<void> => {
    const isListed = (await db.iterators.list({ table })).some((each) => each.name === name)
    if (isListed !== expected && tableId !== undefined && cluster.world.ledger.tableId(table) === tableId)
      throw new Violation('settings', `the iterator ${name} is ${isListed ? 'still' : 'not'} on ${table}`)
  }
  const className = 'org.apache.accumulo.core.iterators.user.RegExFilter'
  await db.iterators.attach({ name, priority: 100 + number, className, options: { rowRegex: '.*' } }, { table })
  await expectListed(true)
  await db.iterators.remove(name, { table })
  await expectListed(false)
}

export const changeIterators = operation({
  name: 'changeIterators',
  weight: 1,
  arguments: fc.record({ table: anyTable }),
  async run(context, { table }) {
    await attempt(attachAndRemove(context, table), ['TABLE_NOT_FOUND', 'NOT_FOUND'])
  },
})

/** Two of these can meet, and a constraint that is already there is refused. */
export const changeConstraints = operation({
  name: 'changeConstraints',
  weight: 1,
  arguments: fc.record({ table: anyTable }),
  async run({ db }, { table }) {
    const replace = async (): Promise<void> => {
      for (const { number } of await db.constraints.list({ table })) await db.constraints.remove(number, { table })
      await db.constraints.add(KEY_SIZE_CONSTRAINT, { table })
    }
    await attempt(replace(), ['TABLE_NOT_FOUND', 'NOT_FOUND', 'INVALID_ARGUMENT'])
  },
})
