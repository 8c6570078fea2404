// Counters under a summing combiner, and one that moves by compare-and-set. A lost or repeated write changes a sum.
import assert from 'node:assert/strict'
import { ConditionalMutation, type Database, iterators, Mutation } from '../../dist/index.js'
import type { Run } from './run.js'

export const COUNTERS_TABLE = 'counters'
const COUNTERS = 256
const ADDITIONS_AT_ONCE = 40
const TICKET_ROW = '80-ticket'

function rowOf(counter: number): string {
  return counter.toString(16).padStart(2, '0')
}

export class Counters {
  readonly #sent: number[] = Array(COUNTERS).fill(0)
  #written: number[] = [...this.#sent]

  constructor(readonly run: Run) {}

  async create(db: Database): Promise<void> {
    await db.tables.create(COUNTERS_TABLE, { splits: ['8'] })
    await db.iterators.attach(iterators.sum({ columns: ['sum'], type: 'STRING' }), { table: COUNTERS_TABLE })
  }

  async work(db: Database): Promise<void> {
    const reads = this.run.repeat(2000, () => this.expectation()(db, COUNTERS_TABLE))
    await Promise.all([this.#add(db), this.#drawTickets(db), reads])
  }

  /** Call it before a table is read or copied. With no write under way, its check is exact. */
  expectation(): (db: Database, table: string) => Promise<void> {
    const written = this.#written
    return async (db, table) => {
      const cells = await db.scan(table, { columns: ['sum'] }).toArray()
      const sums = new Map(cells.map((cell) => [cell.row.toString(), Number(cell.value)]))
      for (const [counter, least] of written.entries()) {
        const sum = sums.get(rowOf(counter)) ?? 0
        const most = this.#sent[counter]!
        assert(least <= sum && sum <= most, `${table}: counter ${rowOf(counter)} is ${sum}, not ${least} to ${most}`)
      }
      this.run.count('sums checked', COUNTERS)
    }
  }

  async #add(db: Database): Promise<void> {
    const { random } = this.run
    const writer = db.writer(COUNTERS_TABLE)
    await this.run.repeat(300, async () => {
      for (let added = 0; added < ADDITIONS_AT_ONCE; added++) {
        const counter = Math.floor(random.between(0, COUNTERS))
        const amount = Math.floor(random.between(1, 1_000_000))
        this.#sent[counter]! += amount
        await writer.add(new Mutation(rowOf(counter)).put('sum', '', String(amount)))
      }
      await writer.flush()
      this.#written = [...this.#sent]
      this.run.count('additions', ADDITIONS_AT_ONCE)
    })
    await writer.close()
  }

  /** Nobody else writes the ticket, so a refusal means that a resend did not get its first outcome. */
  async #drawTickets(db: Database): Promise<void> {
    const writer = db.conditionalWriter(COUNTERS_TABLE)
    let ticket = 0
    await this.run.repeat(500, async () => {
      const mutation = new ConditionalMutation(TICKET_ROW)
      if (ticket === 0) mutation.ifAbsent('ticket', '')
      else mutation.ifEquals('ticket', '', String(ticket))
      const { status } = await writer.write(mutation.put('ticket', '', String(++ticket)))
      assert.equal(status, 'accepted', `Ticket ${ticket} was ${status}`)
      this.run.count('conditional writes')
    })
  }
}
