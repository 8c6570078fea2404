import type { Pieces } from '../base/pieces.js'
import { batchPieces } from '../data/batch-codec.js'
import type { CellBatch } from '../data/cell-batch.js'
import { levelOf } from '../metadata/extent.js'
import type { Span } from '../platform/span.js'
import type { Tablet } from './tablet.js'

/** What a read without a session gives. */
export interface SmallResult<Part = Pieces> {
  readonly parts: readonly Part[]
  /** Otherwise there may be more, even of the last row. */
  readonly complete: boolean
}

export function encodeResult({ parts, complete }: SmallResult<CellBatch>): SmallResult {
  return { parts: parts.map(batchPieces), complete }
}

/** Counts a read that had no session as a scan. */
export function countRead(tablet: Tablet, batches: readonly CellBatch[], startedAt: number, span?: Span): void {
  const { clock, telemetry } = tablet.host.ports
  const { tableId } = tablet.extent
  let cells = 0
  let bytes = 0
  for (const batch of batches) {
    cells += batch.count
    bytes += batch.payloadBytes()
  }
  span?.set('table', tableId)
  span?.set('cells', cells)
  const metrics = levelOf(tableId) === 'user' ? telemetry.metrics : undefined
  metrics?.add('scans')
  metrics?.add('cellsScanned', cells)
  metrics?.add('bytesScanned', bytes)
  metrics?.observe('scan', clock.monotonic() - startedAt)
}
