import { type CellBatch, Flag, Slot } from '../data/cell-batch.js'
import { bound } from '../platform/bound.js'
import { LocationCache } from './location-cache.js'
import type { WriteLocator } from './locator.js'

/** A server applies its share of a round in one step, and answers nobody else meanwhile. */
const SHARE_BYTES_MAX = bound('bytes of a round for one server', 2 * 1024 * 1024, 100)
const INDEX_BYTES_PER_CELL: number = Slot.Count * 4

/** What cells take up once they are indexed. */
export function memoryOf(cells: number, payloadBytes: number): number {
  return payloadBytes + cells * INDEX_BYTES_PER_CELL
}

/** How many of the cells, in whole mutations and at least one, make a round in which no server's share is too large. */
export async function cellsInRound(
  locator: WriteLocator,
  tableId: string,
  cells: CellBatch,
  signal: AbortSignal | undefined,
): Promise<number> {
  const shareBytesMax = SHARE_BYTES_MAX(locator.ports)
  if (memoryOf(cells.count, cells.bytes.length) <= shareBytesMax) return cells.count
  const view = new LocationCache()
  const shares = new Map<string | undefined, number>()
  let server: string | undefined
  for (let cell = 0; cell < cells.count; cell++) {
    if (cells.has(cell, Flag.StartsMutation)) {
      let location = view.findCell(cells, cell)
      if (!location) {
        location = await locator.locate(tableId, cells.field(cell, Slot.Row), signal)
        view.add(location)
      }
      server = location.server
      if ((shares.get(server) ?? 0) >= shareBytesMax) return cell
    }
    const at = cell * Slot.Count
    shares.set(server, (shares.get(server) ?? 0) + memoryOf(1, cells.index[at + Slot.End]! - cells.index[at]!))
  }
  return cells.count
}
