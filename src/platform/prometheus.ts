// Prometheus's text format. The only labels are a process's name and a bucket's bound.
import {
  BUCKET_BOUNDS_MS,
  COUNTERS,
  entriesOf,
  GAUGES,
  HISTOGRAMS,
  type Histogram,
  type MetricsSnapshot,
} from './metrics.js'

const EMPTY: Histogram = { counts: [], sumMs: 0 }

/** Counters and histograms are given from zero, so that `rate` sees their first step. */
export function prometheusText(byProcess: ReadonlyMap<string, MetricsSnapshot>): string {
  const lines: string[] = []
  const describe = (name: string, type: string, help: string): void =>
    void lines.push(`# HELP ${name} ${help}`, `# TYPE ${name} ${type}`)
  const family = (
    name: string,
    type: string,
    help: string,
    samples: (of: MetricsSnapshot, label: string) => string[],
  ): void => {
    const all = [...byProcess].flatMap(([process, snapshot]) => samples(snapshot, `process=${JSON.stringify(process)}`))
    if (all.length > 0) describe(name, type, help)
    for (const sample of all) lines.push(name + sample)
  }
  for (const [key, help] of entriesOf(COUNTERS))
    family(`${nameOf(key)}_total`, 'counter', help, ({ counters }, label) => [`{${label}} ${counters[key] ?? 0}`])
  for (const [key, help] of entriesOf(GAUGES))
    family(nameOf(key), 'gauge', help, ({ gauges }, label) => (key in gauges ? [`{${label}} ${gauges[key]}`] : []))
  for (const [key, help] of entriesOf(HISTOGRAMS))
    family(`${nameOf(key)}_seconds`, 'histogram', help, ({ histograms }, label) =>
      buckets(histograms[key] ?? EMPTY, label),
    )

  const { user, system } = process.cpuUsage()
  describe('process_cpu_seconds_total', 'counter', 'Processor time used')
  lines.push(`process_cpu_seconds_total ${(user + system) / 1e6}`)
  describe('process_resident_memory_bytes', 'gauge', 'Resident memory')
  lines.push(`process_resident_memory_bytes ${process.memoryUsage.rss()}`)
  describe('process_start_time_seconds', 'gauge', 'When the process started')
  lines.push(`process_start_time_seconds ${Math.round(performance.timeOrigin) / 1000}`)
  return `${lines.join('\n')}\n`
}

function nameOf(key: string): string {
  return `moraine_${key.replace(/[A-Z]/g, (letter) => `_${letter.toLowerCase()}`)}`
}

function buckets({ counts, sumMs }: Histogram, label: string): string[] {
  let total = 0
  const samples = [...BUCKET_BOUNDS_MS.map((ms) => String(ms / 1000)), '+Inf'].map((bound, at) => {
    total += counts[at] ?? 0
    return `_bucket{${label},le="${bound}"} ${total}`
  })
  return [...samples, `_sum{${label}} ${sumMs / 1000}`, `_count{${label}} ${total}`]
}
