import { sumOf } from '../base/collections.js'
import { messageOf } from '../base/errors.js'
import { describeSpan } from '../data/row-span.js'
import type { CounterName } from '../platform/metrics.js'
import { type CompactionActivity, listCompactions, listScans, type ScanActivity } from '../protocol/activity-calls.js'
import { askEach } from '../protocol/fan-out.js'
import { actorTree, type ProcessStatus } from '../protocol/status-calls.js'
import { publicSubject, statusSubject } from '../protocol/subjects.js'
import type { Activity, ActorNode, Collector, S3Use, Server, ServerState, Warning, Work } from './api.js'
import type { Observer } from './observer.js'
import { counter, rateOf } from './rates.js'
import type { KnownProcess } from './roster.js'

const WARNINGS_MAX = 1000
const S3_REQUESTS: readonly CounterName[] = ['s3Reads', 's3Writes', 's3Lists', 's3Deletes']

export function stateOf(
  { outages }: Observer,
  { departedAt, saidFarewell, silence, standing }: KnownProcess,
): ServerState {
  if (departedAt !== undefined) return saidFarewell ? 'stopped' : 'dead'
  if (saidFarewell) return 'stopping'
  if (!silence) return standing
  return outages.get('bus') || outages.get('coordinator') ? 'unknown' : 'silent'
}

export function serversOf(observer: Observer): Server[] {
  return observer.roster.all.map((known) => {
    const { id, name, role, lastSeenAt } = known
    const status = known.departedAt === undefined && !known.silence ? known.status : undefined
    const load = status?.load && {
      tablets: sumOf(status.load.tables, ({ tablets }) => tablets),
      cells: sumOf(status.load.tables, ({ fileCells, memoryCells }) => fileCells + memoryCells),
      memoryBytes: status.load.memoryBytes,
      memoryBytesMax: status.load.memoryBytesMax,
      ingest: rateOf(known, counter('cellsWritten')),
      scanned: rateOf(known, counter('cellsScanned')),
      scans: status.load.scans,
      compactions: status.load.flushes + status.load.compactions,
      queued: status.load.queued,
    }
    return {
      id,
      name,
      role,
      state: stateOf(observer, known),
      lastSeenAt,
      uptimeMs: status?.uptimeMs,
      version: status?.version,
      load,
      s3: status && s3UseOf(known, status),
    }
  })
}

function s3UseOf(known: KnownProcess, status: ProcessStatus): S3Use | undefined {
  const total = (name: CounterName): number => status.counters[name] ?? 0
  const cacheReads = total('diskCacheHits') + total('diskCacheMisses')
  if (cacheReads + sumOf(S3_REQUESTS, total) === 0) return undefined
  return {
    requestsPerSecond: sumOf(S3_REQUESTS, (name) => rateOf(known, counter(name))),
    reads: total('s3Reads'),
    writes: total('s3Writes'),
    lists: total('s3Lists'),
    deletes: total('s3Deletes'),
    retries: total('s3Retries'),
    bytesRead: total('s3BytesRead'),
    bytesWritten: total('s3BytesWritten'),
    cacheHitRate: cacheReads > 0 ? total('diskCacheHits') / cacheReads : undefined,
  }
}

export function collectorOf({ roster, catalog }: Observer): Collector {
  const leader = roster.leader('gc')
  const status = leader && !leader.silence ? leader.status?.collector : undefined
  if (!status) return { working: false, rounds: [] }
  return { name: leader!.name, delayMs: catalog?.configuration.get('gc.cycle.delay'), ...status }
}

/** Newest first, with the last words of those that have gone. */
export function warningsOf({ roster }: Observer): Warning[] {
  const warnings = roster.all.flatMap(({ name, warnings }) =>
    warnings.map(({ lastAt, ...warning }) => ({ ...warning, at: lastAt, process: name })),
  )
  return warnings.sort((a, b) => b.at - a.at).slice(0, WARNINGS_MAX)
}

function workOf(server: string, { table, tablet, ageMs, iterators }: ScanActivity | CompactionActivity): Work {
  return { server, table, range: describeSpan(tablet), ageMs, iterators: iterators.map(({ name }) => name) }
}

export async function activityOf({ roster, rpc }: Observer): Promise<Activity> {
  const replies = await askEach(roster.present('tserver'), async ({ id, name }): Promise<Activity> => {
    try {
      const subject = publicSubject(id)
      const [scans, compactions] = await Promise.all([
        rpc.call(subject, listScans, {}),
        rpc.call(subject, listCompactions, {}),
      ])
      return {
        scans: scans.map((scan) => ({
          ...workOf(name, scan),
          user: scan.user,
          running: scan.running,
          idleMs: scan.idleMs,
        })),
        compactions: compactions.map((each) => ({
          ...workOf(name, each),
          type: each.type,
          reason: each.reason,
          cells: each.cells,
          inputs: each.inputs.length,
        })),
        missing: [],
      }
    } catch {
      return { scans: [], compactions: [], missing: [name] }
    }
  })
  return {
    scans: replies.flatMap(({ scans }) => scans),
    compactions: replies.flatMap(({ compactions }) => compactions),
    missing: replies.flatMap(({ missing }) => missing),
  }
}

export function actorsOf({ roster, rpc }: Observer): Promise<ActorNode[]> {
  return askEach(roster.present(), ({ id, name, standing }) =>
    rpc.call(statusSubject(id), actorTree, {}).then(
      (tree) => ({ name, state: standing, children: [tree] }),
      (error: unknown) => ({ name, state: 'silent', problem: messageOf(error), children: [] }),
    ),
  )
}
