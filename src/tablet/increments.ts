import { BatchBuilder, concatBatches } from '../data/batch-builder.js'
import { type CellBatch, Flag, Slot } from '../data/cell-batch.js'
import { Range } from '../data/range.js'
import { Visibility } from '../data/visibility.js'
import type { CellSource } from '../iterators/iterator.js'
import { BatchIterator } from '../iterators/sources.js'
import type { Rejection, Total } from '../metadata/saved-writers.js'
import { Memtable } from '../storage/memtable.js'
import {
  actionRefusal,
  type Decision,
  type Judge,
  type Refusal,
  type RowAccess,
  type StackMaker,
} from './conditions.js'
import type { IncomingWrite } from './incoming-write.js'
import type { PlannedRead } from './lookahead.js'
import { columnKey } from './tablet-time.js'

const WHOLE_NUMBER = /^[+-]?\d{1,19}$/

/** One column, as the increments so far have left it. */
interface Counter {
  total: bigint
  /** The timestamp of the newest stored version. */
  readonly timestamp: bigint | undefined
  /** The cells accepted for it, where a scan has to be tried over them. */
  pending?: Memtable
}

interface Rules {
  /** True if a scan shows a column's newest cell as it is, so that no trial is needed. */
  readonly showsNewest: boolean
  readonly judge: Judge
}

function parse(value: Buffer): bigint | undefined {
  const text = value.length <= 20 ? value.toString('latin1') : ''
  return WHOLE_NUMBER.test(text) ? BigInt(text) : undefined
}

/** Adds to numbers that are stored as decimal text. A column without a cell counts as 0. */
export class Increments {
  readonly #write: IncomingWrite
  readonly #access: RowAccess
  readonly #rules: Rules
  readonly #stored: StackMaker
  readonly #counters = new Map<string, Counter>()

  constructor(write: IncomingWrite, access: RowAccess, rules: Rules) {
    this.#write = write
    this.#access = access
    this.#rules = rules
    this.#stored = access.stacksOver([])
  }

  async decide(mutations: readonly number[]): Promise<Decision> {
    const accepted: CellBatch[] = []
    const rejections: Rejection[] = []
    const totals: Total[] = []
    const { lookahead } = this.#access
    lookahead.plan(mutations.length, (step) => [this.#readOf(this.#write.starts[mutations[step]!]!)])
    for (const [step, mutation] of mutations.entries()) {
      lookahead.reach(step)
      const ordinal = this.#write.ordinalOf(mutation)
      const outcome = await this.#add(this.#write.starts[mutation]!)
      if ('status' in outcome) {
        rejections.push({ ordinal, ...outcome })
        continue
      }
      accepted.push(outcome.cell)
      totals.push({ ordinal, value: String(outcome.total) })
    }
    return { cells: concatBatches(accepted), rejections, totals }
  }

  async #add(at: number): Promise<Refusal | { readonly cell: CellBatch; readonly total: bigint }> {
    const { cells, authorizations } = this.#write
    if (!Visibility.parse(cells.field(at, Slot.Visibility)).allows(authorizations)) return { status: 'invisible' }
    const amount = parse(cells.field(at, Slot.Value))
    if (amount === undefined) return actionRefusal('The amount is not a whole number')
    const counter = await this.#counterAt(at)
    if (!counter) return actionRefusal('The cell does not hold a whole number in decimal digits')
    const total = counter.total + amount
    if (BigInt.asIntN(64, total) !== total) return actionRefusal('The sum does not fit in 64 bits')
    if (this.#write.action === 'add' && !Number.isSafeInteger(Number(total)))
      return actionRefusal('The sum is too large for a number. Give the amount as a bigint')
    // Under a summing combiner the amount is what must be written, and elsewhere the total. A trial tells which.
    for (const value of new Set([total, amount])) {
      const cell = this.#cellLike(at, value)
      if (!(await this.#wouldShow(at, counter, cell, total))) continue
      const violations = this.#rules.judge(cell, 0, 1)
      if (violations) return { status: 'violated', violations }
      counter.total = total
      counter.pending?.append(cell)
      return { cell, total }
    }
    return actionRefusal('A read would not show the sum, because of an iterator, a default label or a later timestamp')
  }

  async #counterAt(at: number): Promise<Counter | undefined> {
    const key = columnKey(this.#write.cells, at)
    if (this.#counters.has(key)) return this.#counters.get(key)
    const found = await this.#read(at, this.#stored)
    const total = found ? parse(found.field(0, Slot.Value)) : 0n
    if (total === undefined) return undefined
    const counter = { total, timestamp: found?.timestamp(0) }
    this.#counters.set(key, counter)
    return counter
  }

  async #wouldShow(at: number, counter: Counter, cell: CellBatch, total: bigint): Promise<boolean> {
    // Without a visible cell there may still be a delete marker with a later timestamp.
    if (this.#rules.showsNewest && counter.timestamp !== undefined && counter.timestamp <= cell.timestamp(0))
      return parse(cell.field(0, Slot.Value)) === total
    counter.pending ??= new Memtable()
    const trial: CellSource = () => new BatchIterator(cell)
    const shown = await this.#read(at, this.#access.stacksOver([trial, counter.pending.snapshot()]))
    return shown !== undefined && parse(shown.field(0, Slot.Value)) === total
  }

  #read(at: number, stackWith: StackMaker): Promise<CellBatch | undefined> {
    const { range, families } = this.#readOf(at)
    const stack = stackWith([])
    stack.seek(range, families)
    return stack.nextBatch()
  }

  #readOf(at: number): PlannedRead {
    const [row, family, qualifier, visibility] = this.#columnAt(at)
    return { range: Range.exact(row, family, qualifier, visibility), families: { families: [family], include: true } }
  }

  #cellLike(at: number, value: bigint): CellBatch {
    const builder = new BatchBuilder(64, 1)
    builder.add(...this.#columnAt(at), String(value), 0, 0, Flag.StartsMutation | Flag.NeedsTime)
    return this.#access.stamp(builder.build())
  }

  #columnAt(at: number): [row: Buffer, family: Buffer, qualifier: Buffer, visibility: Buffer] {
    const { cells } = this.#write
    const field = (slot: Slot.Row | Slot.Family | Slot.Qualifier | Slot.Visibility): Buffer => cells.field(at, slot)
    return [field(Slot.Row), field(Slot.Family), field(Slot.Qualifier), field(Slot.Visibility)]
  }
}
