import { EMPTY } from '../data/bytes.js'
import { Slot } from '../data/cell-batch.js'
import { Key } from '../data/key.js'
import { Range } from '../data/range.js'
import { Visibility } from '../data/visibility.js'
import type { CellIterator, IteratorSetting } from '../iterators/iterator.js'
import type { Rejection } from '../metadata/writer-memory.js'
import type { CellCondition } from '../protocol/data-calls.js'

/** Why a conditional mutation does not apply, or undefined if all its conditions hold. */
export async function checkConditions(
  row: Buffer,
  conditions: readonly CellCondition[],
  authorizations: readonly Buffer[],
  stackWith: (iterators: readonly IteratorSetting[]) => CellIterator,
): Promise<Rejection['status'] | undefined> {
  if (conditions.some(({ visibility }) => visibility && !Visibility.parse(visibility).allows(authorizations)))
    return 'invisible'
  for (const condition of conditions) {
    const stack = stackWith(condition.iterators ?? [])
    stack.seek(rangeOf(row, condition), { families: [condition.family], include: true })
    const found = (await stack.nextBatch())?.field(0, Slot.Value)
    if (found && condition.value ? !found.equals(condition.value) : found !== condition.value) return 'rejected'
  }
  return undefined
}

function rangeOf(row: Buffer, { family, qualifier, visibility = EMPTY, timestamp }: CellCondition): Range {
  if (timestamp === undefined) return Range.exact(row, family, qualifier, visibility)
  const key = new Key({ row, family, qualifier, visibility, timestamp })
  return new Range(key, key)
}
