import { mkdir, realpath, rename, rm } from 'node:fs/promises'
import { join } from 'node:path'
import { pathToFileURL } from 'node:url'
import { ignore } from '../base/async.js'
import { checkMethods, ENDING, immediate, promised } from '../base/call-checks.js'
import type { Properties } from '../base/codec.js'
import { invalidArgument, MoraineError } from '../base/errors.js'
import * as is from '../base/value-checks.js'
import { type ConnectOptions, connect, connectAs, connectOptions } from '../client/connect.js'
import type { Database } from '../client/database.js'
import { Range } from '../data/range.js'
import { ROLES, type Role } from '../metadata/members.js'
import { type FolderLock, lockFolder } from '../platform/local/lock.js'
import { systemClock } from '../platform/system.js'
import { within } from '../platform/time.js'
import { serverCredentials } from '../security/credentials.js'
import { InstanceSecret } from '../security/secret.js'
import { freePorts, LOOPBACK } from './free-ports.js'
import { clearEarlierRun, clientFileOf, siteFileOf, writeSettings } from './mini-folder.js'
import { INCLUDE_IDENTITIES, MiniIdentities } from './mini-identities.js'
import { type MiniSecrets, miniSecrets } from './mini-secrets.js'
import { prepareTls } from './mini-tls.js'
import { roleProcess, runInit } from './moraine-process.js'
import type { ServiceProcess } from './service-process.js'
import { type Services, startServices } from './services.js'

const TSERVERS_MAX = 64
/** What is not flushed by then stays in the log, and is recovered at the next start. */
const DRAIN_TIMEOUT_MS = 60_000
const STOP_CALL_TIMEOUT_MS = 5000

type NamedRole = readonly [role: Role, name: string]

export interface MiniClusterOptions {
  /** Holds everything. It is created if need be, and a cluster that was there before is started again. */
  readonly dir: string
  /** How many tablet servers. Default 2. */
  readonly tservers?: number | undefined
  /** Whether a tracer runs. Without one, spans are dropped. Default true. */
  readonly tracer?: boolean | undefined
  /** Whether each process gets a session of its own, so that Ctrl-C reaches only this one. Default true. */
  readonly detached?: boolean | undefined
  /** The password of `root` in a new cluster. Default: a random one, kept in the file `root-password`. */
  readonly password?: string | undefined
  /** Site settings. Without `instance.volumes`, files go to a folder in `dir`. With `instance.rpc.ssl.enabled`, NATS and etcd use TLS. */
  readonly settings?: Properties | undefined
}

/** One process of a mini cluster. */
export interface MiniProcess {
  /** Undefined while it is not running. */
  readonly pid: number | undefined
  /** Starts it again, unless it is running. */
  start(): Promise<void>
  /** SIGTERM, and SIGKILL if it still runs after the time-out. Default 10 s. */
  stop(timeoutMs?: number): Promise<void>
  /** SIGKILL. */
  kill(): Promise<void>
  /** SIGSTOP. */
  pause(): void
  /** SIGCONT. */
  resume(): void
  /** Resolves once it is not running, with its exit code. A signal leaves none. */
  exited(): Promise<number | undefined>
}

/** A cluster of real processes on loopback: NATS, etcd, a master, a collector, a tracer and tablet servers. None outlives this process. */
export class MiniCluster implements AsyncDisposable {
  readonly dir: string
  /** For `connect` and `--config-file`. It exists while the cluster runs. */
  readonly configFile: string
  readonly #secrets: MiniSecrets
  readonly #lock: FolderLock
  readonly #services: Services
  readonly #identities: MiniIdentities
  readonly #detached: boolean
  readonly #servers = new Map<string, ServiceProcess>()
  #stopped: Promise<void> | undefined
  #released = false

  /** Resolves once the cluster serves. It needs `nats-server` and `etcd` on PATH. */
  static async start(options: MiniClusterOptions): Promise<MiniCluster> {
    const { dir: given, tservers = 2, tracer = true, detached = true, password, settings = {} } = options
    if (given === '') throw invalidArgument('A mini cluster needs a folder')
    if (!Number.isInteger(tservers) || tservers < 1 || tservers > TSERVERS_MAX) {
      throw invalidArgument(`A mini cluster has 1 to ${TSERVERS_MAX} tablet servers, not ${tservers}`)
    }
    await mkdir(join(given, 'logs'), { recursive: true, mode: 0o700 })
    const dir = await realpath(given)
    const lock = await lockFolder(dir)
    let cluster: MiniCluster | undefined
    try {
      await clearEarlierRun(dir)
      const secrets = await miniSecrets(dir, { password, secret: settings['instance.secret'] })
      const instance = settings['instance.name'] ?? 'mini'
      const tls = await prepareTls(dir, settings)
      const identities = new MiniIdentities(dir, instance)
      const server = await identities.write({})
      const natsOptions = { config: INCLUDE_IDENTITIES, tls: tls.services, detached }
      const services = await startServices(dir, natsOptions, join(dir, 'run'))
      cluster = new MiniCluster(dir, secrets, lock, services, identities, detached)
      const address = { 'instance.name': instance, 'instance.nats.servers': cluster.natsUrl }
      await identities.write({ ...address, ...tls.client })
      const login = { 'instance.nats.user': server.user, 'instance.nats.password': server.password }
      await cluster.#launch(rolesOf(tservers, tracer), { ...settings, ...address, ...login })
      return cluster
    } catch (error) {
      await (cluster ? cluster.kill() : lock.release())
      throw error
    }
  }

  private constructor(
    dir: string,
    secrets: MiniSecrets,
    lock: FolderLock,
    services: Services,
    identities: MiniIdentities,
    detached: boolean,
  ) {
    this.#detached = detached
    this.dir = dir
    this.configFile = clientFileOf(dir)
    this.#secrets = secrets
    this.#lock = lock
    this.#services = services
    this.#identities = identities
  }

  get natsUrl(): string {
    return this.#services.nats.url
  }

  get etcdUrl(): string {
    return this.#services.etcd.url
  }

  /** `nats`, `etcd`, `master`, `gc`, `tracer`, `tserver-1` and so on. */
  get names(): string[] {
    return ['nats', 'etcd', ...this.#servers.keys()]
  }

  process(name: string): MiniProcess {
    const found = name === 'nats' || name === 'etcd' ? this.#services[name] : this.#servers.get(name)
    if (found) return found
    throw new MoraineError('NOT_FOUND', `There is no process ${name}, only ${this.names.join(', ')}`)
  }

  /** Starts one more process, such as a standby master. `settings` override the site's for it. */
  async add(role: Role, name: string, settings: Properties = {}): Promise<MiniProcess> {
    if (this.#stopped) throw new MoraineError('CLOSED', 'The mini cluster has stopped')
    if (!/^[\w-]{1,64}$/.test(name) || this.names.includes(name)) {
      throw invalidArgument(`${JSON.stringify(name)} is not a new name of up to 64 letters, digits, - and _`)
    }
    const added = roleProcess(this.dir, role, name, settings, this.#detached)
    this.#servers.set(name, added)
    await added.start()
    return added
  }

  /** Starts a monitor, by default on a free port, and gives the address of its page. */
  async addMonitor(name = 'monitor', settings: Properties = {}): Promise<string> {
    const given = settings['monitor.port.client'] ?? '0'
    const port = given === '0' ? String((await freePorts(1))[0]) : given
    await this.add('monitor', name, { ...settings, 'monitor.bind': LOOPBACK, 'monitor.port.client': port })
    return `http://${LOOPBACK}:${port}/`
  }

  /** Adds a NATS identity, whose replies no other client can read, unless it exists. Gives its file, for `connect`. */
  async addIdentity(name: string): Promise<string> {
    if (this.#stopped) throw new MoraineError('CLOSED', 'The mini cluster has stopped')
    return this.#identities.add(name, this.#services.nats)
  }

  /** As `root`, unless the options say otherwise. */
  connect(options: ConnectOptions = {}): Promise<Database> {
    return connect({ configFile: this.configFile, password: this.#secrets.password, ...options })
  }

  /** Flushes every tablet, and ends every process. */
  stop(): Promise<void> {
    this.#stopped ??= this.#drain().then(() => this.#end((each) => each.stop()))
    return this.#stopped
  }

  /** Ends every process at once, as a crash would. */
  async kill(): Promise<void> {
    const ended = this.#end((each) => each.kill())
    this.#stopped ??= ended
    await ended
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.stop()
  }

  async #launch(roles: readonly NamedRole[], settings: Properties): Promise<void> {
    const volume = join(this.dir, 'volume')
    await mkdir(volume, { recursive: true })
    // A comma would end the URI in the list.
    const volumes = { 'instance.volumes': pathToFileURL(volume).href.replaceAll(',', '%2C') }
    const site = {
      ...volumes,
      'tserver.cache.disk.dir': join(this.dir, 'cache'),
      ...settings,
      'instance.etcd.endpoints': this.etcdUrl,
      'instance.secret': this.#secrets.secret,
    }
    await writeSettings(siteFileOf(this.dir), site)
    await runInit(this.dir, this.#secrets.password)
    await Promise.all(roles.map(([role, name]) => this.add(role, name)))
    // Others wait for the file, so it appears whole, and only once the metadata can be read.
    const draft = `${this.configFile}.new`
    await writeSettings(draft, await this.#identities.firstClient())
    const db = await this.#connectAsServer({ configFile: draft })
    await db
      .scan('accumulo.metadata', { range: Range.exact('ready') })
      .toArray()
      .finally(() => db.close())
    await rename(draft, this.configFile)
  }

  /** Root's password may be unknown here, or have changed. */
  #connectAsServer(options: ConnectOptions): Promise<Database> {
    return connectAs(serverCredentials(new InstanceSecret(this.#secrets.secret)), options)
  }

  /** A cluster with parts missing cannot stop in order, and is then stopped by signals alone. */
  async #drain(): Promise<void> {
    for (const name of this.names) this.process(name).resume()
    const db = await this.#connectAsServer({ configFile: this.configFile, timeoutMs: STOP_CALL_TIMEOUT_MS }).catch(
      ignore,
    )
    if (!db) return
    await within(systemClock, DRAIN_TIMEOUT_MS, db.servers.stopAll().catch(ignore), ignore)
    await db.close()
  }

  async #end(end: (each: ServiceProcess) => Promise<void>): Promise<void> {
    await Promise.all([...this.#servers.values()].map(end))
    await Promise.all([this.#services.nats, this.#services.etcd].map(end))
    if (this.#released) return
    this.#released = true
    await rm(this.configFile, { force: true })
    await this.#lock.release()
  }
}

checkMethods('MiniCluster', MiniCluster, {
  start: promised({
    options: is.shape<MiniClusterOptions>(
      {
        dir: is.text,
        tservers: is.numeric,
        tracer: is.flag,
        detached: is.flag,
        password: is.text,
        settings: is.properties,
      },
      { required: ['dir'] },
    ),
  }),
})
checkMethods('cluster', MiniCluster.prototype, {
  process: immediate({ name: is.text }),
  add: promised({ role: is.oneOf(ROLES), name: is.text, settings: is.optional(is.properties) }),
  addMonitor: promised({ name: is.optional(is.text), settings: is.optional(is.properties) }),
  addIdentity: promised({ name: is.text }),
  connect: promised({ options: connectOptions }),
  stop: ENDING,
  kill: ENDING,
})

function rolesOf(tservers: number, tracer: boolean): NamedRole[] {
  const single: Role[] = tracer ? ['master', 'gc', 'tracer'] : ['master', 'gc']
  return [
    ...single.map((role): NamedRole => [role, role]),
    ...Array.from({ length: tservers }, (_, index): NamedRole => ['tserver', `tserver-${index + 1}`]),
  ]
}
