// What a scan does about a cell that an iterator cannot handle: it says which cell that is, or lets it through for deletion.
import { messageOf } from '../base/errors.js'
import { escapeBytes } from '../data/bytes.js'
import { type CellBatch, Slot } from '../data/cell-batch.js'
import type { IteratorEnvironment, IteratorSetting } from './iterator.js'

/** It travels as an option, so that it reaches an iterator wherever that runs. */
export const TOLERANT_OPTION = '~tolerant'
const SHOWN_BYTES_MAX = 100

/** A filter then keeps a cell that it cannot judge, and a combiner gives the newest version of a column that it cannot fold. */
export function madeTolerant(setting: IteratorSetting): IteratorSetting {
  return { ...setting, options: { ...setting.options, [TOLERANT_OPTION]: 'true' } }
}

export class CellFailure extends Error {
  readonly key: string

  constructor(cause: unknown, key: string) {
    super(messageOf(cause), { cause })
    this.key = key
  }
}

/** Only a scan's error names the cell. Its iterators see just what its reader may, while a compaction sees every label. */
export function blamingCell(error: unknown, batch: CellBatch, cell: number, { scope }: IteratorEnvironment): unknown {
  if (scope !== 'scan') return error
  const show = (slot: Slot.Row | Slot.Family | Slot.Qualifier | Slot.Visibility): string => {
    const bytes = batch.field(cell, slot)
    return escapeBytes(bytes.subarray(0, SHOWN_BYTES_MAX)) + (bytes.length > SHOWN_BYTES_MAX ? '...' : '')
  }
  const key = `${show(Slot.Row)} ${show(Slot.Family)}:${show(Slot.Qualifier)} [${show(Slot.Visibility)}]`
  return new CellFailure(error, key)
}
