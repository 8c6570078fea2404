import { setMaxListeners } from 'node:events'
import { Sweeper } from '../actors/gc/sweeper.js'
import { Master } from '../actors/master/master.js'
import { deferred, ignore } from '../base/async.js'
import type { Properties } from '../base/codec.js'
import { checkProperty, propertyWarnings } from '../config/check-property.js'
import { Configuration } from '../config/configuration.js'
import { otlpSettings } from '../config/otlp.js'
import { ROOT_USER } from '../metadata/catalog.js'
import { CatalogStore } from '../metadata/catalog-store.js'
import { readRoot } from '../metadata/root-record.js'
import { isAtRest } from '../metadata/tablet-record.js'
import { hostFolders } from '../platform/local/host-folders.js'
import { folderLayer } from '../platform/local/layer.js'
import type { Admit } from '../platform/local/lock.js'
import { memoryLayer } from '../platform/memory/layer.js'
import type { Bus, ClientPorts, ServerPorts, Telemetry } from '../platform/ports.js'
import { serverPorts } from '../platform/services.js'
import { systemClock } from '../platform/system.js'
import { within } from '../platform/time.js'
import { OWNER_TOKEN_SUBJECT } from '../protocol/subjects.js'
import { serverCredentials } from '../security/credentials.js'
import { InstanceSecret, randomSecret } from '../security/secret.js'
import { Tokens } from '../security/tokens.js'
import { initializeInstance } from './initialize.js'
import { keptAlive } from './keep-alive.js'
import { type ProcessOptions, type RunningProcess, startCollector, startElected, startTabletServer } from './process.js'
import { CompactionPool } from './threads/compaction-pool.js'
import { serverModules } from './threads/server-modules.js'
import { tracerOnDemand } from './tracer-on-demand.js'
import { WakeUp } from './wake-up.js'
import { openWorld } from './world.js'

const LAST_SWEEP_TIMEOUT_MS = 2000
const KEEP_ALIVE_MS = 3_600_000

export interface EmbeddedOptions {
  /** Undefined keeps everything in memory. */
  readonly directory: string | undefined
  readonly instanceName: string
  readonly site: Properties
  readonly telemetry: Telemetry
  /** Owns the folder or fails. Its attached clients end with it, so that the folder is free for its restart. */
  readonly isServer: boolean
  readonly admit?: Admit | undefined
}

export interface EmbeddedStore {
  readonly ports: ClientPorts
  /** What one more role needs to run beside the others. */
  readonly host: Omit<ProcessOptions, 'name'> & { processes(): RunningProcess[] }
  /** Rejects if one of the store's supervisors gives up. */
  readonly failed: Promise<unknown>
  close(): Promise<void>
}

/** A master, a tablet server and a collector in this process. They are the same actors as in a cluster. */
export async function startEmbedded({
  directory,
  instanceName,
  site,
  telemetry,
  isServer,
  admit,
}: EmbeddedOptions): Promise<EmbeddedStore> {
  for (const [name, value] of Object.entries(site)) checkProperty(name, value, 'site')
  for (const warning of propertyWarnings(site)) telemetry.log('warn', warning)
  const otlp = otlpSettings(new Configuration(site))
  const layer = directory === undefined ? memoryLayer({ telemetry }) : folderLayer({ directory, telemetry, admit })
  const world = await openWorld(layer, serverPorts)
  const modules = serverModules(world.ports.telemetry)
  const ports: ServerPorts = { ...world.ports, modules }
  let wasClosed: boolean
  try {
    const isNew = await initializeInstance(ports, { name: instanceName, site })
    wasClosed = !isNew && isAtRest((await readRoot(ports.coordinator)).record)
    // The folder has one owner, so any upload there was left by a process that was killed.
    await ports.volume.discardUploads('', () => false)
  } catch (error) {
    await world.close()
    throw error
  }
  const secret = new InstanceSecret(randomSecret(ports.random))
  await ports.bus.serve(OWNER_TOKEN_SUBJECT, async () => {
    const catalog = await new CatalogStore(ports.coordinator, site).read()
    return Buffer.from(new Tokens(secret, ports.clock).issue(catalog, catalog.user(ROOT_USER)))
  })
  const threads = new CompactionPool(ports)
  const server = startTabletServer({ name: 'tserver', ports, site, secret, threads })
  const failure = deferred<never>()
  server.ended.catch(failure.reject)
  let master: RunningProcess | undefined
  let leader: Master | undefined
  let collector: RunningProcess | undefined
  const wakeUp = new WakeUp(ports.clock, () => {
    const options = { name: 'master', ports: { ...ports, folders: hostFolders(directory) }, site, secret }
    master = startElected('master', options, (own, signal) => {
      leader = new Master(own, signal)
      return leader
    })
    collector = startCollector({ name: 'gc', ports, site, secret })
    for (const role of [master, collector]) role.ended.catch(failure.reject)
  })
  if (isServer || !wasClosed) wakeUp.now()
  const tracer = await tracerOnDemand({ name: 'tracer', ports, site, secret }, otlp)
  ports.journal.reserve?.collectWith(() => sweepOnce(ports, site, secret))
  const close = async (): Promise<void> => {
    ports.journal.reserve?.collectWith(undefined)
    await Promise.all([server, master].map((role) => role?.telemetry.spans?.flush()))
    await tracer.stop()
    wakeUp.cancel()
    await collector?.stop()
    // A store that is only ever opened briefly would otherwise take no scheduled snapshot, and keep what has expired.
    if (leader && directory !== undefined)
      await within(ports.clock, LAST_SWEEP_TIMEOUT_MS, leader.tendHistory().catch(ignore), ignore)
    if (master && directory !== undefined) await sweepOnce(ports, site, secret)
    await server.stop()
    await master?.stop()
    threads.close()
    modules.close()
    await world.close()
  }
  return {
    ports: { ...ports, clock: systemClock, bus: keepingAlive(ports.bus, wakeUp.watching(ports.bus)) },
    host: {
      ports,
      site,
      secret,
      processes: () => [server, master, collector, tracer.running].flatMap((role) => role ?? []),
    },
    failed: failure.promise,
    close: () => whileAlive(close()),
  }
}

/** A store that is only ever opened briefly would otherwise never reach the collector's first round. */
async function sweepOnce(ports: ServerPorts, site: Properties, secret: InstanceSecret): Promise<void> {
  const lifetime = new AbortController()
  setMaxListeners(0, lifetime.signal)
  const sweep = new Sweeper(
    ports,
    new CatalogStore(ports.coordinator, site),
    serverCredentials(secret),
    lifetime.signal,
  )
    .sweep([])
    .catch(ignore)
  await within(ports.clock, LAST_SWEEP_TIMEOUT_MS, sweep, ignore)
  lifetime.abort()
}

/** The servers' timers do not keep the process running, so a caller who waits for them must. */
function whileAlive<T>(work: Promise<T>): Promise<T> {
  return work.finally(systemClock.after(KEEP_ALIVE_MS, ignore))
}

function keepingAlive(bus: Bus, request: Bus['request']): Bus {
  return {
    inner: bus,
    request: keptAlive(request),
    serve: (subject, handler) => bus.serve(subject, handler),
    publish: (subject, payload) => bus.publish(subject, payload),
    subscribe: (subject, listener) => bus.subscribe(subject, listener),
  }
}
