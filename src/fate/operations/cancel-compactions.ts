import { MoraineError } from '../../base/errors.js'
import * as contracts from '../../protocol/operations.js'
import { type Operation, turnLock } from '../operation.js'

/** It has no steps: once its turn comes, every earlier compaction has ended. */
export const cancelCompactions: Operation<contracts.ArgumentsOf<typeof contracts.cancelCompactions>> = {
  contract: contracts.cancelCompactions,
  prepare({ table }, catalog) {
    const { id } = catalog.tableNamed(table)
    return { locks: [turnLock('compacting', id)], notes: { tableId: id } }
  },
  supersedes: (own, earlier) =>
    earlier.operation === contracts.compactTable.name && earlier.notes.tableId === own.notes.tableId
      ? new MoraineError('ABORTED', 'Compaction canceled')
      : undefined,
  steps: [],
}
