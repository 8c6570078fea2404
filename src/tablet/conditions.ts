import { concatBatches } from '../data/batch-builder.js'
import { EMPTY } from '../data/bytes.js'
import { type CellBatch, Slot } from '../data/cell-batch.js'
import { Key } from '../data/key.js'
import { selectMutations } from '../data/mutation-starts.js'
import { Range } from '../data/range.js'
import { Visibility } from '../data/visibility.js'
import type { CellIterator, CellSource, IteratorSetting } from '../iterators/iterator.js'
import type { Rejection, RoundResult } from '../metadata/saved-writers.js'
import { ActionRefusal, type CellCondition } from '../protocol/data-calls.js'
import { Memtable } from '../storage/memtable.js'
import type { IncomingWrite } from './incoming-write.js'
import type { Lookahead, PlannedRead } from './lookahead.js'

/** Makes a stack with these iterators among the table's own. `bare` has none at all, and shows every visible version. */
export type StackMaker = (iterators: readonly IteratorSetting[] | 'bare') => CellIterator

/** The constraints that refuse a mutation, if any. */
export type Judge = (cells: CellBatch, start: number, end: number) => Rejection['violations']

export type Refusal = Omit<Rejection, 'ordinal'>

export function actionRefusal(description: string, code: ActionRefusal = ActionRefusal.Impossible): Refusal {
  return { status: 'rejected', violations: [{ constraint: '', code, description }] }
}

/** What a write that reads its rows needs from its tablet. The rows are held meanwhile. */
export interface RowAccess {
  /** For the reads through `stacksOver`. */
  readonly lookahead: Lookahead
  /** Takes a snapshot with `newer` on top of it, as the writer may see it. */
  stacksOver(newer: readonly CellSource[]): StackMaker
  /** Gives the cells their timestamps. */
  stamp(cells: CellBatch): CellBatch
}

export interface Decision extends RoundResult {
  /** Those to apply, with their timestamps. */
  readonly cells: CellBatch
}

/** Decides conditional mutations in order. */
export async function decideConditions(
  { cells, starts, conditions, authorizations, ordinalOf }: IncomingWrite,
  mutations: readonly number[],
  rowsRepeat: boolean,
  { stacksOver, stamp, lookahead }: RowAccess,
): Promise<Decision> {
  const accepted: CellBatch[] = []
  const rejections: Rejection[] = []
  // A later condition on the same row must see the earlier mutations, which are not in the tablet yet.
  const pending = rowsRepeat ? new Memtable() : undefined
  let stackWith = stacksOver([])
  const rowOf = (mutation: number): Buffer => cells.field(starts[mutation]!, Slot.Row)
  lookahead.plan(mutations.length, (step) =>
    conditions![mutations[step]!]!.map((condition) => readOf(rowOf(mutations[step]!), condition)),
  )
  for (const [step, mutation] of mutations.entries()) {
    lookahead.reach(step)
    const status = await checkConditions(rowOf(mutation), conditions![mutation]!, authorizations, stackWith)
    if (status) {
      rejections.push({ ordinal: ordinalOf(mutation), status })
      continue
    }
    accepted.push(stamp(selectMutations(cells, starts, [mutation])))
    if (!pending) continue
    pending.append(accepted.at(-1)!)
    stackWith = stacksOver([pending.snapshot()])
  }
  return { cells: concatBatches(accepted), rejections }
}

/** Why a conditional mutation does not apply, or undefined if all its conditions hold. */
async function checkConditions(
  row: Buffer,
  conditions: readonly CellCondition[],
  authorizations: readonly Buffer[],
  stackWith: StackMaker,
): Promise<Rejection['status'] | undefined> {
  if (conditions.some(({ visibility }) => visibility && !Visibility.parse(visibility).allows(authorizations)))
    return 'invisible'
  for (const condition of conditions) {
    const stack = stackWith(condition.iterators ?? [])
    const { range, families } = readOf(row, condition)
    stack.seek(range, families)
    const found = (await stack.nextBatch())?.field(0, Slot.Value)
    if (found && condition.value ? !found.equals(condition.value) : found !== condition.value) return 'rejected'
  }
  return undefined
}

function readOf(row: Buffer, condition: CellCondition): PlannedRead {
  return { range: rangeOf(row, condition), families: { families: [condition.family], include: true } }
}

function rangeOf(row: Buffer, { family, qualifier, visibility = EMPTY, timestamp }: CellCondition): Range {
  if (timestamp === undefined) return Range.exact(row, family, qualifier, visibility)
  const key = new Key({ row, family, qualifier, visibility, timestamp })
  return new Range(key, key)
}
