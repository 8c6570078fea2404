import type { MetricsSnapshot } from '../../platform/metrics.js'
import { feedFigures } from '../../tablet/changes/tablet-changes.js'
import type { ServerParts } from './server-parts.js'

/** The metrics that a tablet server's parts keep anyway. */
export function readingsOf(parts: ServerParts | undefined): Pick<MetricsSnapshot, 'counters' | 'gauges'> {
  if (!parts) return { counters: {}, gauges: {} }
  const { host, tablets, memory, sessions } = parts
  const { dataHits, dataMisses, indexHits, indexMisses } = host.files.cacheStatistics()
  const { cache } = host.ports.volume
  const flushesRunning = [...host.rewrites].filter(({ type }) => type === 'minor' || type === 'merge').length
  const feeds = feedFigures(tablets.open())
  return {
    counters: {
      dataCacheHits: dataHits,
      dataCacheMisses: dataMisses,
      indexCacheHits: indexHits,
      indexCacheMisses: indexMisses,
      logBytes: host.log.writtenBytes,
    },
    gauges: {
      tablets: tablets.size,
      memoryBytes: memory.usedBytes,
      memoryLimitBytes: host.catalog.current.configuration.get('tserver.memory.maps.max'),
      ...(cache && { diskCacheBytes: cache.usedBytes }),
      changeBytes: feeds.bytes,
      changeLagSeconds: (feeds.lagMs ?? 0) / 1000,
      scanSessions: sessions.all().length,
      flushesRunning,
      compactionsRunning: host.rewrites.size - flushesRunning,
    },
  }
}
