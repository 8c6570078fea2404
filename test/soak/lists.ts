// Linked lists whose nodes lie scattered over a table. Each node names the one before it, so a lost write leaves a
// missing link. The table keeps every version, so a repeated write shows too.
import assert from 'node:assert/strict'
import { type Database, Mutation, Range, type Writer } from '../../dist/index.js'
import type { Run } from './run.js'

export const LISTS_TABLE = 'lists'
const LISTS = 2
const NODES_AT_ONCE_MAX = 150
/** Buffers and threads are taken as scans and compactions grow. In a table that is large from the start, that is soon over. */
const NODES_AT_START = 750_000
const WALK_NODES = 20
const LABEL = 'secret'

function rowOf(list: number, index: number): string {
  const scattered = Math.imul(index * LISTS + list + 1, 0x9e3779b1) >>> 0
  return `${scattered.toString(16).padStart(8, '0')}:${list}:${index}`
}

function linkOf(list: number, index: number): string {
  return index === 0 ? 'start' : rowOf(list, index - 1)
}

function labelOf(index: number): string {
  return index % 10 === 0 ? LABEL : ''
}

export class Lists {
  /** How many nodes of each list are acknowledged. */
  readonly #written: number[] = Array(LISTS).fill(0)
  readonly #sent: number[] = Array(LISTS).fill(0)

  constructor(readonly run: Run) {}

  async create(db: Database): Promise<void> {
    await db.users.setAuthorizations('root', [LABEL])
    await db.tables.create(LISTS_TABLE, { splits: ['4', '8', 'c'] })
    await db.iterators.remove('vers', { table: LISTS_TABLE })
    const writer = db.writer(LISTS_TABLE)
    for (let list = 0; list < LISTS; list++) await this.#extend(writer, list, NODES_AT_START)
    await writer.close()
  }

  async work(db: Database): Promise<void> {
    const writers = this.#written.map((_, list) => this.#write(db, list))
    await Promise.all([...writers, this.run.repeat(1000, () => this.#walk(db))])
  }

  /** Call it before a table is read or copied. It gives the check of that table's rows that start with `prefix`. */
  expectation(): (db: Database, table: string, prefix: string, authorizations: string[]) => Promise<void> {
    const written = [...this.#written]
    return async (db, table, prefix, authorizations) => {
      const isShown = (index: number) => labelOf(index) === '' || authorizations.includes(LABEL)
      const seen = written.map((count) => new Uint8Array(count))
      let previous = ''
      for await (const cell of db.scan(table, { range: Range.prefix(prefix), authorizations })) {
        const row = cell.row.toString()
        const [, list = Number.NaN, index = Number.NaN] = row.split(':').map(Number)
        assert(row > previous, `${table}: ${row} comes twice, or out of order`)
        assert(row === rowOf(list, index) && index < this.#sent[list]!, `${table}: ${row} was never written`)
        assert(isShown(index) && cell.visibility.toString() === labelOf(index), `${table}: ${row} has leaked`)
        assert.equal(cell.value.toString(), linkOf(list, index), `${table}: ${row} has a wrong link`)
        seen[list]![index] = 1
        previous = row
      }
      for (const [list, flags] of seen.entries()) {
        const lost = flags.findIndex((flag, index) => !flag && isShown(index) && rowOf(list, index).startsWith(prefix))
        assert(lost < 0, `${table}: the acknowledged node ${rowOf(list, lost)} is missing`)
      }
    }
  }

  async #write(db: Database, list: number): Promise<void> {
    const writer = db.writer(LISTS_TABLE)
    await this.run.repeat(400, async () => {
      const nodes = Math.ceil(this.run.random.between(0, NODES_AT_ONCE_MAX))
      await this.#extend(writer, list, nodes)
      this.run.count('nodes written', nodes)
    })
    await writer.close()
  }

  async #extend(writer: Writer, list: number, nodes: number): Promise<void> {
    const first = this.#written[list]!
    const end = first + nodes
    this.#sent[list] = end
    for (let index = first; index < end; index++) {
      const mutation = new Mutation(rowOf(list, index))
      await writer.add(mutation.put('link', '', linkOf(list, index), { visibility: labelOf(index) }))
    }
    await writer.flush()
    this.#written[list] = end
  }

  /** From the newest acknowledged node or from any, back along the links. */
  async #walk(db: Database): Promise<void> {
    const { random } = this.run
    const list = Math.floor(random.between(0, LISTS))
    const written = this.#written[list]!
    let row = linkOf(list, random.chance(0.5) ? written : Math.floor(random.between(0, written)))
    for (let step = 0; step < WALK_NODES && row !== 'start'; step++) {
      const cells = await db.get(LISTS_TABLE, row)
      assert.equal(cells.length, 1, `The acknowledged node ${row} has ${cells.length} cells`)
      row = cells[0]!.value.toString()
      this.run.count('links followed')
    }
  }
}
