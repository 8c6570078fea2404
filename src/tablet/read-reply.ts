import { lengthOf, type Pieces } from '../base/pieces.js'
import { batchPieces } from '../data/batch-codec.js'
import type { CellBatch } from '../data/cell-batch.js'
import { levelOf } from '../metadata/extent.js'
import type { Span } from '../platform/span.js'
import type { Tablet } from './tablet.js'

/** Encodes the cells of a read that had no session, and counts it as a scan. */
export function replyOf(tablet: Tablet, batches: readonly CellBatch[], startedAt: number, span?: Span): Pieces[] {
  const { clock, telemetry } = tablet.host.ports
  const { tableId } = tablet.extent
  const parts: Pieces[] = []
  let cells = 0
  let bytes = 0
  for (const batch of batches) {
    const part = batchPieces(batch)
    parts.push(part)
    cells += batch.count
    bytes += lengthOf(part)
  }
  span?.set('table', tableId)
  span?.set('cells', cells)
  const metrics = levelOf(tableId) === 'user' ? telemetry.metrics : undefined
  metrics?.add('scans')
  metrics?.add('cellsScanned', cells)
  metrics?.add('bytesScanned', bytes)
  metrics?.observe('scan', clock.monotonic() - startedAt)
  return parts
}
