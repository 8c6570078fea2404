// What can still be told of a metadata row that does not decode.
import { hasCode, type MoraineError } from '../base/errors.js'
import { type Extent, extentOfRow } from './extent.js'
import type { MetadataRow } from './tablet-row.js'

export interface DamagedRow {
  readonly source: MetadataRow
  readonly error: MoraineError
}

export type DamageListener = (row: DamagedRow) => void

/** Without a listener, a row that does not decode fails the whole read. */
export function decodeOrReport<T>(
  source: MetadataRow,
  decode: (source: MetadataRow) => T,
  onDamaged: DamageListener | undefined,
): T | undefined {
  try {
    return decode(source)
  } catch (error) {
    if (!onDamaged || !hasCode(error, 'CORRUPT', 'UNSUPPORTED_FORMAT')) throw error
    onDamaged({ source, error })
    return undefined
  }
}

/** The row's key gives the table and the end. The start is left open if its column is lost. */
export function extentOfDamaged({ source }: DamagedRow): { extent: Extent; hasStart: boolean } | undefined {
  const previous = source.columns.get('~tab:~pr')
  const extent = extentOfRow(source.row, previous ?? Buffer.of(0))
  const isAfter = extent?.after && (!extent.through || extent.after.compare(extent.through) < 0)
  return extent && { extent, hasStart: Boolean(isAfter) || previous?.equals(Buffer.of(0)) === true }
}

/** All its columns and values, in which to look for names. */
export function textOfDamaged({ source }: DamagedRow): string {
  return [...source.columns].map(([column, value]) => `${column} ${value}`).join(' ')
}
