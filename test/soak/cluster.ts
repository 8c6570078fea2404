// The processes of the soak, each on a host of its own.
import { execFile } from 'node:child_process'
import { randomBytes } from 'node:crypto'
import { mkdir, readFile, writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { promisify } from 'node:util'
import { connect as connectNats } from 'nats'
import { connect, type Database } from '../../dist/index.js'
import { formatProperties } from '../../src/config/site-file.js'
import { findBinary, ServiceProcess } from '../../src/mini/service-process.js'
import { ETCD_SETTINGS, NATS_SYNC_SETTING } from '../../src/mini/services.js'
import { currentNatsBinary, NATS_ROUTE_PINGS } from '../support/nats-cluster.js'
import { type S3Server, startS3 } from '../support/services-s3.js'
import type { Host, Network } from './network.js'

const CLI = fileURLToPath(new URL('../../dist/cli/main.js', import.meta.url))
/** Longer than any run of faults, so that every write ends with a known outcome. */
const CLIENT_TIMEOUT_MS = 5 * 60_000
const PROBE_TIMEOUT_MS = 2000

/** Small enough that flushes, compactions, splits and trims never stop, and that every cache fills early. */
const SMALL_SIZES = {
  'tserver.memory.maps.max': '8M',
  'tserver.memory.tablet.max': '1M',
  'tserver.cache.data.size': '4M',
  'tserver.cache.index.size': '2M',
  'tserver.walog.max.size': '256K',
  'table.split.threshold': '8M',
  'gc.cycle.delay': '15s',
}

export type Kind = 'nats' | 'etcd' | 's3' | 'master' | 'tserver' | 'gc'

export interface Member {
  readonly kind: Kind
  readonly host: Host
  readonly process: ServiceProcess
}

export class SoakCluster {
  readonly members: Member[] = []
  readonly #password = randomBytes(12).toString('hex')
  #s3: S3Server | undefined

  constructor(
    readonly directory: string,
    readonly network: Network,
  ) {}

  async start(): Promise<void> {
    await mkdir(join(this.directory, 'logs'), { recursive: true })
    await this.network.addLocal('clients')
    await import(this.#gaugeOf('clients'))
    const s3 = await this.#startS3()
    await this.#startNats()
    await this.#startEtcd()
    const site = {
      ...SMALL_SIZES,
      'instance.name': 'soak',
      'instance.secret': randomBytes(24).toString('hex'),
      'instance.nats.servers': this.#natsServers(),
      'instance.etcd.endpoints': this.#urls('etcd', 'http', 2379),
      'instance.volumes': 's3://soak/moraine',
      'instance.s3.endpoint': s3.settings.endpoint,
      'instance.s3.access.key': s3.settings.accessKey,
      'instance.s3.secret.key': s3.settings.secretKey,
      'tserver.wal.replication': '3',
    }
    await writeFile(this.#siteFile, formatProperties(site), { mode: 0o600 })
    await this.command('init')
    for (const [kind, count] of [
      ['master', 2],
      ['tserver', 3],
      ['gc', 1],
    ] as const) {
      for (const host of await this.#hosts(kind, count)) {
        const flags = ['--name', host.name, '--log', 'info', '--site-file', this.#siteFile]
        const node = [process.execPath, '--import', this.#gaugeOf(host.name)]
        await this.#run(kind, host, [...node, CLI, kind, ...flags], /has joined|has started/)
      }
    }
  }

  ofKind(...kinds: Kind[]): Member[] {
    return this.members.filter(({ kind }) => kinds.includes(kind))
  }

  connect(): Promise<Database> {
    const options = { instance: 'soak', password: this.#password, timeoutMs: CLIENT_TIMEOUT_MS }
    return connect({ ...options, servers: this.#natsServers() })
  }

  /** Runs `moraine` with the servers' settings, and fails if it does. */
  async command(...args: string[]): Promise<string> {
    const env = { ...process.env, MORAINE_ROOT_PASSWORD: this.#password }
    const all = [CLI, ...args, '--site-file', this.#siteFile]
    return (await promisify(execFile)(process.execPath, all, { env, timeout: CLIENT_TIMEOUT_MS })).stdout
  }

  /** What each log holds, or nothing if a fault is in the way. */
  async logBytes(): Promise<number[]> {
    const servers = this.#natsServers().split(',')
    const nats = await connectNats({ servers, timeout: PROBE_TIMEOUT_MS, reconnect: false }).catch(() => undefined)
    if (!nats) return []
    return nats
      .jetstreamManager({ timeout: PROBE_TIMEOUT_MS })
      .then((manager) => manager.streams.list().next())
      .then((streams) => streams.map(({ state }) => state.bytes))
      .catch(() => [])
      .finally(() => nats.close())
  }

  /** The least that the process's objects and buffers took in the last seconds. NaN while the figure is being written. */
  async heapBytes(name: string): Promise<number> {
    return Number.parseInt(await readFile(this.#heapFile(name), 'utf8'), 10)
  }

  dataOf({ name }: Host): string {
    return join(this.directory, name)
  }

  logOf({ name }: Host): string {
    return join(this.directory, 'logs', `${name}.log`)
  }

  async stop(): Promise<void> {
    await Promise.all(this.members.map((member) => member.process.kill()))
    await this.#s3?.stop()
  }

  get #siteFile(): string {
    return join(this.directory, 'site.conf')
  }

  #heapFile(name: string): string {
    return join(this.directory, `${name}.heap`)
  }

  #gaugeOf(name: string): string {
    return `${new URL('heap-gauge.mjs', import.meta.url)}?file=${encodeURIComponent(this.#heapFile(name))}`
  }

  async #startS3(): Promise<S3Server> {
    const host = await this.network.addLocal('s3')
    this.#s3 = await startS3(this.dataOf(host), undefined, host.address)
    await this.#s3.makeBucket('soak')
    this.members.push({ kind: 's3', host, process: this.#s3.gateway })
    return this.#s3
  }

  async #startNats(): Promise<void> {
    const hosts = await this.#hosts('nats', 3)
    const routes = JSON.stringify(hosts.map(({ address }) => `nats://${address}:6222`))
    for (const host of hosts) {
      const file = join(this.directory, `${host.name}.conf`)
      const lines = [
        `server_name: ${host.name}`,
        `listen: "${host.address}:4222"`,
        `jetstream { store_dir: ${JSON.stringify(this.dataOf(host))}, ${NATS_SYNC_SETTING} }`,
        `cluster { name: soak, listen: "${host.address}:6222", routes: ${routes}, ${NATS_ROUTE_PINGS} }`,
      ]
      await writeFile(file, `${lines.join('\n')}\n`)
      await this.#run('nats', host, [required(currentNatsBinary, 'a current nats-server'), '--config', file])
    }
  }

  async #startEtcd(): Promise<void> {
    const hosts = await this.#hosts('etcd', 3)
    for (const host of hosts) {
      const flags = {
        name: host.name,
        'data-dir': this.dataOf(host),
        'listen-client-urls': `http://${host.address}:2379`,
        'advertise-client-urls': `http://${host.address}:2379`,
        'listen-peer-urls': `http://${host.address}:2380`,
        'initial-advertise-peer-urls': `http://${host.address}:2380`,
        'initial-cluster': hosts.map(({ name, address }) => `${name}=http://${address}:2380`).join(','),
        ...ETCD_SETTINGS,
        // Its size levels off within a short run.
        'auto-compaction-retention': '1m',
      }
      const args = Object.entries(flags).map(([name, value]) => `--${name}=${value}`)
      await this.#run('etcd', host, [required(findBinary('etcd'), 'etcd'), ...args])
    }
  }

  async #hosts(kind: Kind, count: number): Promise<Host[]> {
    const hosts: Host[] = []
    for (let number = 1; number <= count; number++) hosts.push(await this.network.addHost(`${kind}-${number}`))
    return hosts
  }

  /** Only the first start waits for `ready` in the log: later ones may come while a service is down. */
  async #run(kind: Kind, host: Host, command: string[], ready = /^/): Promise<void> {
    const [binary = '', ...args] = [...host.enter, ...command]
    let first = true
    const isReady = (output: string) => !first || ready.test(output)
    const started = new ServiceProcess({ binary, args, logFile: this.logOf(host), isReady })
    this.members.push({ kind, host, process: started })
    await started.start()
    first = false
  }

  #natsServers(): string {
    return this.#urls('nats', 'nats', 4222)
  }

  #urls(kind: Kind, scheme: string, port: number): string {
    return this.ofKind(kind)
      .map(({ host }) => `${scheme}://${host.address}:${port}`)
      .join(',')
  }
}

function required(binary: string | undefined, what: string): string {
  if (binary) return binary
  throw new Error(`The soak needs ${what}. Run scripts/install-services.sh.`)
}
