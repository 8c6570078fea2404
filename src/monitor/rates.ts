// Processes report totals. These are the differences between their last two answers.
import { sumOf } from '../base/collections.js'
import { BUCKET_BOUNDS_MS, type CounterName } from '../platform/metrics.js'
import type { ProcessStatus } from '../protocol/status-calls.js'
import type { Sample } from './api.js'
import type { KnownProcess } from './roster.js'

type Total = (status: ProcessStatus) => number | undefined

/** Per second. A total that fell, as when a tablet has moved, counts as no work. */
export function rateOf({ status, earlier, silence }: KnownProcess, total: Total): number {
  if (!status || !earlier || silence || status.uptimeMs <= earlier.uptimeMs) return 0
  return (1000 * Math.max(0, (total(status) ?? 0) - (total(earlier) ?? 0))) / (status.uptimeMs - earlier.uptimeMs)
}

export function counter(name: CounterName): Total {
  return ({ counters }) => counters[name]
}

/** Interpolates within the bucket that holds the quantile. */
export function quantileMs(counts: readonly number[], share: number): number | undefined {
  let left = share * sumOf(counts, (count) => count)
  for (const [bucket, count] of counts.entries()) {
    const from = BUCKET_BOUNDS_MS[bucket - 1] ?? 0
    if (count > 0 && left <= count) return from + (((BUCKET_BOUNDS_MS[bucket] ?? from) - from) * left) / count
    left -= count
  }
  return undefined
}

export function sampleOf(at: number, servers: readonly KnownProcess[]): Sample {
  const answering = servers.filter(({ silence }) => !silence)
  const rate = (total: Total): number => sumOf(answering, (server) => rateOf(server, total))
  const measured = (name: CounterName): number | undefined =>
    answering.some(({ earlier }) => earlier) ? rate(counter(name)) : undefined
  const hitRate = (cache: 'data' | 'index'): number | undefined => {
    const [hits, misses] = [rate(counter(`${cache}CacheHits`)), rate(counter(`${cache}CacheMisses`))]
    return hits + misses > 0 ? hits / (hits + misses) : undefined
  }
  const buckets = (name: string): number[] =>
    Array.from({ length: BUCKET_BOUNDS_MS.length + 1 }, (_, bucket) =>
      rate(({ histograms }) => histograms[name]?.[bucket]),
    )
  const running = (kind: 'flushes' | 'compactions' | 'queued'): number =>
    sumOf(answering, ({ status }) => status?.load?.[kind] ?? 0)
  // Most are over between two samples, so those that ended since the last one count too.
  const worked = (kind: 'flushes' | 'compactions'): number =>
    running(kind) +
    sumOf(answering, ({ status, earlier }) =>
      earlier ? (status!.counters[kind] ?? 0) - (earlier.counters[kind] ?? 0) : 0,
    )
  const [writes, scans] = [buckets('write'), buckets('scan')]
  return {
    at,
    ingest: measured('cellsWritten'),
    scanned: measured('cellsScanned'),
    dataHitRate: hitRate('data'),
    indexHitRate: hitRate('index'),
    flushes: worked('flushes'),
    compactions: worked('compactions'),
    queued: running('queued'),
    writeP50Ms: quantileMs(writes, 0.5),
    writeP99Ms: quantileMs(writes, 0.99),
    scanP50Ms: quantileMs(scans, 0.5),
    scanP99Ms: quantileMs(scans, 0.99),
  }
}
