// The shared tables have a combiner, so their reads need a stack. This one has none, and is read directly.
import fc from 'fast-check'
import { type Cell, Mutation, Range } from '../../../src/index.js'
import { Violation } from '../world/world.js'
import { attempt, operation } from './operation.js'

const ROWS = ['a', 'b', 'c', 'd', 'e']
const COLUMNS = ['p', 'q', 'r']

const round = fc.record({
  changes: fc.array(
    fc.record({
      row: fc.constantFrom(...ROWS),
      column: fc.constantFrom(...COLUMNS),
      kind: fc.constantFrom('put', 'put', 'put', 'delete', 'hide'),
    }),
    { minLength: 6, maxLength: 16 },
  ),
  upkeep: fc.constantFrom('none', 'flush', 'flush', 'split'),
  first: fc.constantFrom(...ROWS),
  limit: fc.integer({ min: 1, max: 12 }),
})

function check(what: string, cells: readonly Cell[], expected: readonly string[]): void {
  const seen = cells.map(({ row, qualifier, value }) => `${row}${qualifier}=${value}`).join(' ')
  if (seen !== expected.join(' '))
    throw new Violation('wrong answer', `${what} shows "${seen}" instead of "${expected.join(' ')}"`)
}

export const smallReads = operation({
  name: 'smallReads',
  weight: 4,
  arguments: fc.record({ rounds: fc.array(round, { minLength: 2, maxLength: 4 }) }),
  async run({ db, history }, { rounds }) {
    const table = `plain${history.tick()}`
    const values = new Map<string, number>()
    let written = 0
    const steps = async (): Promise<void> => {
      await db.tables.create(table)
      for (const { changes, upkeep, first, limit } of rounds) {
        const mutations = changes.map(({ row, column, kind }) => {
          const timestamp = ++written
          if (kind === 'hide') return new Mutation(row).put('f', column, 'secret', { timestamp, visibility: 'nobody' })
          if (kind === 'put') values.set(row + column, timestamp)
          else values.delete(row + column)
          return kind === 'put'
            ? new Mutation(row).put('f', column, String(timestamp), { timestamp })
            : new Mutation(row).delete('f', column, { timestamp })
        })
        await db.write(table, mutations)
        if (upkeep === 'flush') await db.tables.flush(table)
        if (upkeep === 'split') await db.tables.addSplits(table, [first])
        const rest = [...values]
          .map(([key, value]) => `${key}=${value}`)
          .filter((cell) => cell >= first)
          .sort()
        const range = Range.rows(first, undefined)
        const rows = [...new Set(rest.map((cell) => cell[0]))].slice(0, 2)
        check(
          `row ${first} of ${table}`,
          await db.get(table, first),
          rest.filter((cell) => cell[0] === first),
        )
        check(`${limit} cells of ${table}`, await db.scan(table, { range, limit }).toArray(), rest.slice(0, limit))
        const twoRows = await db.scan(table, { range, rowLimit: 2 }).toArray()
        check(
          `two rows of ${table}`,
          twoRows,
          rest.filter((cell) => rows.includes(cell[0])),
        )
        const descending = ROWS.toReversed().flatMap((row) => rest.filter((cell) => cell[0] === row))
        const last = await db.scan(table, { range, limit, reverse: true }).toArray()
        check(`the last ${limit} cells of ${table}`, last, descending.slice(0, limit))
      }
      await db.tables.delete(table)
    }
    await attempt(steps(), ['ABORTED'])
  },
})
