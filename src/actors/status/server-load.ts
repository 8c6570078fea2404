import { groupBy, sumOf } from '../../base/collections.js'
import type { ServerLoad } from '../../protocol/status-calls.js'
import { feedFigures } from '../../tablet/changes/tablet-changes.js'
import type { ServerParts } from '../tablet-server/server-parts.js'

const TROUBLED_MAX = 100

export function loadOf({ membership, host, tablets, memory, sessions }: ServerParts): ServerLoad {
  const tables = [...groupBy(tablets.open(), ({ extent }) => extent.tableId)].map(([tableId, own]) => {
    const files = own.flatMap(({ ownership }) => ownership.record.files)
    return {
      tableId,
      tablets: own.length,
      files: files.length,
      fileBytes: sumOf(files, ({ bytes }) => bytes),
      fileCells: sumOf(files, ({ cells }) => cells),
      memoryCells: sumOf(own, ({ state }) => state.memoryCells),
      memoryBytes: sumOf(own, ({ state }) => state.filledBytes),
      changes: own[0]!.changes.retentionMs > 0 ? feedFigures(own) : undefined,
      cellsWritten: sumOf(own, ({ cellsWritten }) => cellsWritten),
    }
  })
  const flushes = [...host.rewrites].filter(({ type }) => type === 'minor' || type === 'merge').length
  return {
    tables,
    memoryBytes: memory.usedBytes,
    memoryBytesMax: membership.catalog.current.configuration.get('tserver.memory.maps.max'),
    stalledMs: memory.stalledMs,
    scans: sessions.all().length,
    flushes,
    compactions: host.rewrites.size - flushes,
    queued: host.flushSlots.waiting + host.compactionSlots.waiting,
    accounts: membership.admission.usage(),
    troubled: tablets
      .troubled()
      .slice(0, TROUBLED_MAX)
      .map(({ extent, problem }) => ({ extent, problem: problem!.message })),
  }
}
