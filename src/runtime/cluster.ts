// One role in one process, on the services that the site names.

import { hostname } from 'node:os'
import { abortable, ignore } from '../base/async.js'
import { hasCode, isTransient, messageOf } from '../base/errors.js'
import type { Site } from '../config/site.js'
import { CatalogStore, catalogExists } from '../metadata/catalog-store.js'
import { listMembers, nameOf, type Role } from '../metadata/members.js'
import type { PasswordHash } from '../metadata/users.js'
import { clusterLayer } from '../platform/cluster/layer.js'
import { misconfigured } from '../platform/cluster/settings.js'
import { EtcdCoordinator } from '../platform/etcd/coordinator.js'
import { shrinkHeapWhenIdle } from '../platform/heap.js'
import { type ListenAddress, serveMetrics } from '../platform/metrics-server.js'
import type { Journal, ServerPorts, Telemetry } from '../platform/ports.js'
import { processTelemetry } from '../platform/process-telemetry.js'
import { retry } from '../platform/retry.js'
import { serverPorts } from '../platform/services.js'
import { systemClock } from '../platform/system.js'
import { InstanceSecret } from '../security/secret.js'
import { changeSecret } from './change-secret.js'
import { withDiskCache } from './disk-cache.js'
import { initializeInstance } from './initialize.js'
import type { ProcessOptions, RunningProcess } from './process.js'
import { CompactionPool } from './threads/compaction-pool.js'
import { serverModules } from './threads/server-modules.js'
import { requiringMarks } from './volume-marks.js'
import { type OpenWorld, openWorld } from './world.js'

/** The services often start at the same time as the servers. */
const SERVICES_WAIT_MS = 60_000
const NAME_LENGTH_MAX = 64

export type Starter = (options: ProcessOptions, site: Site) => RunningProcess | Promise<RunningProcess>

export interface RoleOptions {
  readonly role: Role
  readonly start: Starter
  readonly name: string
  readonly site: Site
  readonly telemetry: Telemetry
  /** Where to serve metrics and probes, if anywhere. */
  readonly metrics?: ListenAddress | undefined
  /** Asks for a graceful stop. */
  readonly stop: AbortSignal
}

/** The same after a restart, so that tablets return to the server that had them. */
export function defaultProcessName(role: Role, host: string = hostname()): string {
  const label = host.split('.')[0]!.replace(/[^\w-]/g, '-')
  return (label.includes(role) ? label : `${role}-${label}`).slice(0, NAME_LENGTH_MAX)
}

/** Resolves once the role has stopped on purpose, and rejects if it gives up. */
export async function runRole(options: RoleOptions): Promise<void> {
  const { name, metrics } = options
  const telemetry = processTelemetry(name, systemClock, options.telemetry)
  let running: RunningProcess | undefined
  const start: Starter = async (...given) => {
    running = await options.start(...given)
    return running
  }
  // First of all, so that a process that waits for a service is seen to be alive and not ready.
  const endpoint =
    metrics &&
    (await serveMetrics(metrics, {
      snapshots: () => new Map([[name, telemetry.metrics.snapshot()]]),
      isReady: () => running?.isReady() ?? false,
    }))
  if (endpoint) telemetry.log('info', 'Serving metrics', { url: `${endpoint.url}/metrics` })
  await runOnServices({ ...options, start, telemetry }).finally(endpoint?.close)
}

async function runOnServices({ role, start, name, site, telemetry, stop }: RoleOptions): Promise<void> {
  for (const warning of site.warnings) telemetry.log('warn', warning)
  const secret = new InstanceSecret(site.secret)
  const world = await reachServices(site, telemetry, stop).catch((error: unknown) => {
    if (!stop.aborted) throw error
  })
  if (!world) return
  const modules = serverModules(world.ports.telemetry)
  const ports = { ...world.ports, modules, volume: requiringMarks(world.ports.volume) }
  const cached = role === 'tserver' ? await withDiskCache(ports, site, name) : undefined
  if (cached) ports.volume = cached.volume
  const threads = new CompactionPool(ports)
  try {
    const running = await start(
      {
        name,
        ports,
        site: site.properties,
        secret,
        threads,
      },
      site,
    )
    telemetry.log('info', 'The process has started', { role, instance: site.services.instance })
    shrinkHeapWhenIdle()
    await abortable(running.ended, stop).catch((error: unknown) => {
      if (!hasCode(error, 'ABORTED')) throw error
      telemetry.log('info', 'The process is stopping')
      return running.stop()
    })
    telemetry.log('info', 'The process has stopped')
  } finally {
    threads.close()
    modules.close()
    cached?.close()
    await world.close().catch(ignore)
  }
}

/** Gives false, and changes nothing, if the instance exists. */
export async function initializeCluster(
  site: Site,
  rootPassword: string | PasswordHash,
  telemetry: Telemetry,
): Promise<boolean> {
  const secret = new InstanceSecret(site.secret)
  const { ports, close } = await reachServices(site, telemetry)
  try {
    const instance = { name: site.services.instance, site: site.properties, cluster: { secret, rootPassword } }
    return await waitingForServices(telemetry, undefined, async () => {
      if (await catalogExists(ports.coordinator)) {
        secret.requireMatch((await new CatalogStore(ports.coordinator, {}).read()).system)
        return false
      }
      await refuseEarlierLogs(ports.journal, instance.name)
      if (rootPassword === '') throw misconfigured('Root needs a password: give -p, or set MORAINE_ROOT_PASSWORD')
      return initializeInstance(ports, instance)
    })
  } finally {
    await close()
  }
}

/** To a new instance's collector they would be garbage, and they hold writes that no file has. */
async function refuseEarlierLogs(journal: Journal, name: string): Promise<void> {
  if ((await journal.list()).length === 0) return
  throw misconfigured(
    `etcd has no instance ${name}, but NATS holds the logs of one, so nothing was changed. ` +
      'If etcd has lost its data, bring the tables back with moraine admin restoreCoordinator (see docs/recovery.md). ' +
      `To give them up instead, run MORAINE_INSTANCE_NAME=other moraine admin deleteInstance ${name}`,
  )
}

export async function changeClusterSecret(site: Site, text: string, telemetry: Telemetry): Promise<void> {
  const [present, next] = [new InstanceSecret(site.secret), new InstanceSecret(text)]
  const { ports, close } = await reachServices(site, telemetry)
  await changeSecret(ports, present, next).finally(close)
}

/** Whether a process of that role and name holds a lease. */
export async function isRunning({ services }: Site, role: Role, name: string): Promise<boolean> {
  const coordinator = new EtcdCoordinator({ ...services.etcd, instance: services.instance }, systemClock)
  try {
    return (await listMembers(coordinator, role)).some(({ id }) => nameOf(id) === name)
  } finally {
    coordinator.close()
  }
}

function reachServices(site: Site, telemetry: Telemetry, signal?: AbortSignal): Promise<OpenWorld<ServerPorts>> {
  return waitingForServices(telemetry, signal, () =>
    openWorld(clusterLayer({ ...site.services, telemetry }), serverPorts),
  )
}

function waitingForServices<T>(
  telemetry: Telemetry,
  signal: AbortSignal | undefined,
  attempt: () => Promise<T>,
): Promise<T> {
  let told = false
  const when = (error: unknown): boolean => {
    if (!isTransient(error)) return false
    if (!told) telemetry.log('warn', 'Waiting for a service', { error: messageOf(error) })
    told = true
    return true
  }
  return retry(systemClock, { timeoutMs: SERVICES_WAIT_MS, signal, when }, attempt)
}
