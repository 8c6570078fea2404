import type { Properties } from '../../../src/base/codec.js'
import { hasCode, messageOf } from '../../../src/base/errors.js'
import { Connection } from '../../../src/client/connection.js'
import { Database } from '../../../src/client/database.js'
import type { ServerPorts } from '../../../src/platform/ports.js'
import { initializeInstance } from '../../../src/runtime/initialize.js'
import { type RunningProcess, startCollector, startMaster, startTabletServer } from '../../../src/runtime/process.js'
import { startTracer } from '../../../src/runtime/tracer.js'
import { PasswordCredentials } from '../../../src/security/credentials.js'
import { InstanceSecret } from '../../../src/security/secret.js'
import { withCache } from './disk.js'
import type { Meter } from './meter.js'
import { portsOf } from './ports.js'
import { SimProcess } from './process.js'
import type { World } from './world.js'

const STARTERS = { tserver: startTabletServer, master: startMaster, gc: startCollector, tracer: startTracer }
export const ROOT_PASSWORD = 'root password'
type Role = keyof typeof STARTERS

export interface ClusterOptions {
  readonly tabletServers: number
  readonly masters: number
  readonly collectors: number
  readonly site: Properties
  /** How long clients go on trying. */
  timeoutMs: number
  /** The most by which a monotonic clock runs fast or slow, as a share. */
  readonly drift?: number
  readonly meter?: Meter
}

export interface Server {
  readonly role: Role
  readonly process: SimProcess
  readonly running: RunningProcess
}

export interface Client {
  readonly process: SimProcess
  readonly db: Database
}

/** The production processes, named `tserver1`, `master1`, `gc1` and so on, and restarted as an init system would. */
export class Cluster {
  readonly world: World
  readonly options: ClusterOptions
  secret = new InstanceSecret('the simulated secret')
  /** The latest run of each. */
  readonly servers = new Map<string, Server>()
  readonly clients = new Map<string, Client>()
  /** Every run of every process. */
  readonly processes: SimProcess[] = []
  /** How long a server that has crashed or stopped stays down. Undefined leaves it down. */
  downtimeMs: (name: string) => number | undefined = () => 50

  constructor(world: World, options: ClusterOptions) {
    this.world = world
    this.options = options
  }

  async boot(): Promise<void> {
    const { site, tabletServers, masters, collectors } = this.options
    await initializeInstance(portsOf(this.#spawn('init')), {
      name: 'simulation',
      site,
      cluster: { secret: this.secret, rootPassword: ROOT_PASSWORD },
    })
    for (let number = 1; number <= tabletServers; number++) this.start(`tserver${number}`)
    for (let number = 1; number <= masters; number++) this.start(`master${number}`)
    for (let number = 1; number <= collectors; number++) this.start(`gc${number}`)
  }

  start(name: string): void {
    const { world } = this
    const role = name.replace(/\d+$/, '') as Role
    const process = this.#spawn(name)
    const running = STARTERS[role]({
      name,
      ports: this.#portsOf(process),
      site: this.options.site,
      secret: this.secret,
    })
    this.servers.set(name, { role, process, running })
    const ended = running.ended.catch((error) => {
      if (!process.crashed && !hasCode(error, 'STORAGE_FULL'))
        world.violate('supervisor gave up', `${name}: ${messageOf(error)}`)
    })
    void Promise.race([ended, process.whenCrashed]).then(() => {
      const downtimeMs = this.downtimeMs(name)
      if (downtimeMs === undefined) return
      world.clock.after(downtimeMs, () => this.downtimeMs(name) !== undefined && this.start(name))
    })
  }

  /** The one place where clients connect. A name gives the same client until it crashes. */
  client(name = 'client1'): Client {
    const known = this.clients.get(name)
    if (known && !known.process.crashed) return known
    const process = this.#spawn(name)
    const connection = new Connection(this.#portsOf(process), {
      credentials: new PasswordCredentials('root', ROOT_PASSWORD),
      timeoutMs: this.options.timeoutMs,
    })
    const client = { process, db: new Database(connection, async () => undefined) }
    this.clients.set(name, client)
    return client
  }

  process(name: string): SimProcess {
    return (this.servers.get(name) ?? this.client(name)).process
  }

  /** Asks a server to stop, as a signal would. */
  stop(name: string): Promise<void> {
    const { process, running } = this.servers.get(name)!
    this.world.harms.add('outage')
    const stopped = new Promise<void>((resolve) => process.run(() => resolve(running.stop())))
    return Promise.race([stopped, process.whenCrashed])
  }

  named(role: Role): string[] {
    return [...this.servers].flatMap(([name, server]) => (server.role === role ? name : []))
  }

  /** The ids under which the servers that are up should be registered. */
  memberIds(): string[] {
    return [...this.servers.values()]
      .filter(({ process, running }) => !process.crashed && running.supervisor.getSnapshot().status === 'active')
      .map(({ process }) => `${process.name}_${process.lease}`)
  }

  #portsOf(process: SimProcess): ServerPorts {
    const own = portsOf(process)
    const ports = process.name.startsWith('tserver') ? { ...own, volume: withCache(process, own) } : own
    return this.options.meter?.wrap(ports, process) ?? ports
  }

  #spawn(name: string): SimProcess {
    const { world } = this
    const { drift = 0 } = this.options
    const process = new SimProcess(world, name, 1 + world.random.between(-drift, drift))
    world.note(name, 'starts')
    world.running = process
    this.processes.push(process)
    return process
  }
}
