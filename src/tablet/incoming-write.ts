import { invalidArgument, MoraineError } from '../base/errors.js'
import { decodeBatch } from '../data/batch-codec.js'
import { type CellBatch, compareFields, Slot } from '../data/cell-batch.js'
import { mutationStarts } from '../data/mutation-starts.js'
import { checkLabels } from '../data/visibility.js'
import type { Extent } from '../metadata/extent.js'
import type { RoundId } from '../metadata/saved-writers.js'
import type { Condition } from '../platform/ports.js'
import { type CellCondition, MUTATION_BYTES_MAX, type RowAction } from '../protocol/data-calls.js'
import { TabletLocation } from '../routing/location-cache.js'

/** One tablet's part of a writer's round. */
export interface IncomingWrite {
  readonly round: RoundId
  readonly cells: CellBatch
  /** The first cell of each mutation, and last the number of cells. */
  readonly starts: readonly number[]
  ordinalOf(mutation: number): number
  readonly conditions: ReadonlyArray<readonly CellCondition[]> | undefined
  readonly action: RowAction | undefined
  /** By the server's monotonic clock. */
  readonly deadline: number | undefined
  /** Whether the server may have refused an earlier copy of this request, and forgotten that it did. */
  readonly mayBeRefused: boolean
  /** What conditions and actions may see. */
  readonly authorizations: readonly Buffer[]
  /** All that the writer has, which is what constraints judge by. */
  readonly heldAuthorizations: readonly Buffer[]
  readonly guard: readonly Condition[] | undefined
}

/** Trusts nothing about the sender: a cell outside the tablet would be acknowledged and then lost. */
export function decodeWrite(
  extent: Extent,
  encodedCells: Buffer | undefined,
  encodedOrdinals: Buffer | 'in order' | undefined,
  rest: Omit<IncomingWrite, 'cells' | 'starts' | 'ordinalOf'>,
): IncomingWrite {
  if (!encodedCells || !encodedOrdinals) throw invalidArgument('The write lacks the cells for one of its tablets')
  const cells = decodeBatch(encodedCells)
  const starts = mutationStarts(cells)
  const count = starts.length - 1
  if (count === 0 || starts[0] !== 0) throw invalidArgument('The write does not start with a mutation')
  if (encodedOrdinals !== 'in order' && encodedOrdinals.length !== count * 4)
    throw invalidArgument('The write does not number each of its mutations')
  if (rest.conditions && (rest.conditions.length !== count || rest.conditions.some((list) => list.length === 0))) {
    throw invalidArgument('Each conditional mutation needs at least one condition')
  }
  if (rest.action && (rest.conditions || cells.count !== count))
    throw invalidArgument('An action on a row is one cell, and has no conditions')
  const bounds = new TabletLocation(extent, undefined)
  const { index, view } = cells
  for (let mutation = 0; mutation < count; mutation++) {
    const first = starts[mutation]!
    const last = starts[mutation + 1]! - 1
    const rowStart = index[first * Slot.Count]!
    const rowEnd = index[first * Slot.Count + Slot.Family]!
    if (bounds.startsAfter(view, rowStart, rowEnd) || bounds.endsBefore(view, rowStart, rowEnd)) {
      throw invalidArgument('A mutation was sent to a tablet that does not hold its row')
    }
    if (index[last * Slot.Count + Slot.End]! - rowStart > MUTATION_BYTES_MAX) {
      throw new MoraineError('TOO_LARGE', `A mutation is larger than the limit of ${MUTATION_BYTES_MAX} bytes`)
    }
    for (let cell = first + 1; cell <= last; cell++) {
      if (compareFields(cells, first, cells, cell, Slot.Row) !== 0)
        throw invalidArgument('A mutation has more than one row')
    }
  }
  checkLabels(cells)
  const ordinalOf = (mutation: number): number =>
    encodedOrdinals === 'in order' ? mutation : encodedOrdinals.readUInt32BE(mutation * 4)
  // Spelt out, since spreading `rest` takes several times as long.
  const { round, conditions, action, deadline, mayBeRefused, authorizations, heldAuthorizations, guard } = rest
  return {
    round,
    cells,
    starts,
    ordinalOf,
    conditions,
    action,
    deadline,
    mayBeRefused,
    authorizations,
    heldAuthorizations,
    guard,
  }
}
