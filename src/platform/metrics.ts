// What one server process counts and times. Record once for a batch or a request, never for a cell.

export const COUNTERS = {
  cellsWritten: 'Cells applied to user tables',
  bytesWritten: 'Bytes of the keys and values applied to user tables',
  scans: 'Scans and reads of user tables, one for each tablet visited',
  cellsScanned: 'Cells returned from user tables',
  bytesScanned: 'Bytes of the encoded cells returned from user tables',
  dataCacheHits: 'Data blocks found in the cache',
  dataCacheMisses: 'Data blocks that had to be read into the cache',
  indexCacheHits: 'Index blocks found in the cache',
  indexCacheMisses: 'Index blocks that had to be read into the cache',
  diskCacheHits: 'Reads of files in S3 that the disk cache served',
  diskCacheMisses: 'Reads of files in S3 that the disk cache could not serve',
  diskCacheFaults: 'Chunks that the disk cache found damaged, or could not write',
  s3Reads: 'GET and HEAD requests sent to S3, except listings',
  s3Writes: 'PUT and POST requests sent to S3, except deletes',
  s3Lists: 'Requests sent to S3 for a page of a listing',
  s3Deletes: 'Requests sent to S3 to delete files or uploads',
  s3Retries: 'Requests sent to S3 again after a failure',
  s3Hedges: 'Reads sent to S3 a second time, because the first had stalled',
  s3BytesRead: 'Bytes of files received from S3',
  s3BytesWritten: 'Bytes of files sent to S3',
  flushes: 'Minor compactions finished',
  compactions: 'Major compactions finished',
  holds: 'Writes that had to wait for memory',
  loadRefusals: 'Requests told to come back later, because the server was full',
  quotaRefusals: 'Requests told to come back later, because of a quota',
  logBytes: 'Bytes appended to the write-ahead log',
  collectorRounds: 'Rounds that the collector finished',
  collectorFailures: 'Rounds of the collector that ended early',
  filesCollected: 'Files that the collector deleted',
  logsCollected: 'Write-ahead logs that the collector deleted',
  spansStored: 'Spans written to the trace table',
  spansExported: 'Spans accepted by the OTLP endpoint',
  spansDropped: 'Spans given up, for lack of room or of a taker',
  warnings: 'Log entries of level warn',
  errors: 'Log entries of level error',
} as const

export const GAUGES = {
  tablets: 'Tablets hosted',
  memoryBytes: 'Bytes of cells that wait in memory for a flush',
  memoryLimitBytes: 'The limit on bytes of cells in memory',
  diskCacheBytes: 'Bytes that the disk cache holds',
  changeBytes: 'Bytes of the changes that the hosted tablets keep for their feeds',
  changeLagSeconds: 'Age of the unread changes of the slowest recent reader of a feed',
  lastBackupTimestampSeconds: 'When the last complete backup began, or 0 if there has been none',
  scanSessions: 'Open scans',
  flushesRunning: 'Minor compactions under way',
  compactionsRunning: 'Major compactions under way',
} as const

export const HISTOGRAMS = {
  write: "Time to apply one tablet's part of a write to a user table, the log included",
  scan: 'Time to produce one page of a scan of a user table',
  hold: 'Time that a held write waited for memory',
  logAppend: 'Time to make one group of writes durable',
  flush: 'Time of a minor compaction',
  compaction: 'Time of a major compaction',
  collectorRound: 'Time of a round of the collector',
} as const

export type CounterName = keyof typeof COUNTERS
export type GaugeName = keyof typeof GAUGES
export type HistogramName = keyof typeof HISTOGRAMS

/** The upper bounds of every histogram's buckets. One more bucket takes the rest. */
export const BUCKET_BOUNDS_MS: readonly number[] = [
  0.1, 0.25, 0.5, 1, 2.5, 5, 10, 25, 50, 100, 250, 500, 1000, 2500, 5000, 10_000, 30_000, 60_000, 300_000,
]

export interface Histogram {
  /** For each bucket by itself, not cumulative. */
  readonly counts: readonly number[]
  readonly sumMs: number
}

/** Plain JSON. What has not happened in this process is absent. Counters and histograms only grow. */
export interface MetricsSnapshot {
  readonly counters: Partial<Record<CounterName, number>>
  readonly gauges: Partial<Record<GaugeName, number>>
  readonly histograms: Partial<Record<HistogramName, Histogram>>
}

type Readings = Pick<MetricsSnapshot, 'counters' | 'gauges'>

export class Metrics {
  readonly #counters = new Map<CounterName, number>()
  readonly #histograms = new Map<HistogramName, { counts: number[]; sumMs: number }>()
  readonly #sources = new Set<() => Readings>()

  add(name: CounterName, amount = 1): void {
    this.#counters.set(name, (this.#counters.get(name) ?? 0) + amount)
  }

  observe(name: HistogramName, elapsedMs: number): void {
    let histogram = this.#histograms.get(name)
    if (!histogram) {
      histogram = { counts: new Array(BUCKET_BOUNDS_MS.length + 1).fill(0), sumMs: 0 }
      this.#histograms.set(name, histogram)
    }
    let bucket = 0
    while (bucket < BUCKET_BOUNDS_MS.length && elapsedMs > BUCKET_BOUNDS_MS[bucket]!) bucket++
    histogram.counts[bucket]!++
    histogram.sumMs += elapsedMs
  }

  /** Asks `read` at each snapshot until the signal fires. Its counters then stay as they last stood. */
  watch(read: () => Readings, signal: AbortSignal): void {
    this.#sources.add(read)
    const retire = (): void => {
      this.#sources.delete(read)
      for (const [name, value] of entriesOf(read().counters)) this.add(name, value)
    }
    signal.addEventListener('abort', retire, { once: true })
  }

  snapshot(): MetricsSnapshot {
    const counters: MetricsSnapshot['counters'] = Object.fromEntries(this.#counters)
    const gauges: MetricsSnapshot['gauges'] = {}
    for (const read of this.#sources) {
      const readings = read()
      for (const [name, value] of entriesOf(readings.counters)) counters[name] = (counters[name] ?? 0) + value
      Object.assign(gauges, readings.gauges)
    }
    return { counters, gauges, histograms: structuredClone(Object.fromEntries(this.#histograms)) }
  }
}

export function entriesOf<Name extends string, Value>(record: Partial<Record<Name, Value>>): Array<[Name, Value]> {
  return Object.entries(record) as Array<[Name, Value]>
}
