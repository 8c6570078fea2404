// Starts the services of a cluster on this machine, on loopback only.
import { execFile } from 'node:child_process'
import { mkdir, writeFile } from 'node:fs/promises'
import { join, resolve } from 'node:path'
import { promisify } from 'node:util'
import { ignore } from '../base/async.js'
import { messageOf } from '../base/errors.js'
import { versionAtLeast } from '../platform/cluster/findings.js'
import { misconfigured } from '../platform/cluster/settings.js'
import { freePorts, LOOPBACK } from './free-ports.js'
import { findBinary, type ServiceCommand, ServiceProcess } from './service-process.js'

/** A running server, and where its clients connect. */
export class Service extends ServiceProcess {
  readonly url: string

  constructor(url: string, command: ServiceCommand) {
    super(command)
    this.url = url
  }
}

export interface Services {
  readonly nats: Service
  readonly etcd: Service
  stop(): Promise<void>
}

/** PEM files. */
export interface ServiceTls {
  /** The certificate chain and its key. */
  readonly pairFile: string
  readonly caFile: string
  readonly clientAuth: boolean
}

export interface NatsOptions {
  readonly tls?: ServiceTls | undefined
  /** Default: nats-server from PATH. */
  readonly binary?: string | undefined
  /** More lines for its configuration file. */
  readonly config?: string | undefined
  /** More lines for the block `jetstream` in it. */
  readonly jetStream?: string | undefined
  readonly pidFile?: string | undefined
  readonly detached?: boolean | undefined
}

/** The files in deploy/ set the same. */
export const NATS_SYNC_SETTING = 'sync_interval: always'
export const ETCD_SETTINGS = { 'auto-compaction-mode': 'periodic', 'auto-compaction-retention': '10m' } as const

/** etcd waits up to an election time-out, a second by default, before it elects itself. Alone, it has nobody to wait for. */
const ETCD_ALONE = { 'heartbeat-interval': 50, 'election-timeout': 250 } as const
const PORT_TRIES_MAX = 3
const PROBE_TIMEOUT_MS = 10_000

/** Starts both services, or neither. Each keeps its data in a folder of its own below `directory`. */
export async function startServices(
  directory: string,
  natsOptions: NatsOptions = {},
  pidDirectory?: string,
): Promise<Services> {
  const pidFile = (name: string): string | undefined => pidDirectory && join(pidDirectory, `${name}.pid`)
  const { tls, detached } = natsOptions
  const starting = [
    startNats(join(directory, 'nats'), { ...natsOptions, pidFile: pidFile('nats') }),
    startEtcd(join(directory, 'etcd'), { tls, detached, pidFile: pidFile('etcd') }),
  ] as const
  const stop = async (): Promise<void> => {
    await Promise.all(starting.map((each) => each.then((service) => service.stop(), ignore)))
  }
  await Promise.allSettled(starting)
  try {
    return { nats: await starting[0], etcd: await starting[1], stop }
  } catch (error) {
    await stop()
    throw error
  }
}

/** Whether it knows NATS_SYNC_SETTING. Older versions refuse the setting. */
export async function natsCanSync(binary: string = natsBinary()): Promise<boolean> {
  const { stdout: version } = await promisify(execFile)(binary, ['--version'], { timeout: PROBE_TIMEOUT_MS })
  return versionAtLeast(version, [2, 10, 0])
}

export async function startNats(directory: string, options: NatsOptions = {}): Promise<Service> {
  const binary = natsBinary(options.binary)
  const sync = (await natsCanSync(binary)) ? NATS_SYNC_SETTING : ''
  // Given as a flag, it would make NATS refuse to reload.
  const store = `store_dir: ${JSON.stringify(resolve(directory))}`
  const configFile = resolve(directory, 'nats.conf')
  return startOnFreePorts(directory, async ([port]) => {
    const config = `listen: "${LOOPBACK}:${port}"\njetstream {\n  ${store}\n  ${sync}\n${options.jetStream ?? ''}\n}\n${natsTls(options.tls)}${options.config ?? ''}\n`
    await writeFile(configFile, config, { mode: 0o600 })
    return new Service(`nats://${LOOPBACK}:${port}`, {
      binary,
      args: ['--config', configFile],
      logFile: resolve(directory, 'nats.log'),
      pidFile: options.pidFile,
      detached: options.detached,
      isReady: (output) => output.includes('Server is ready'),
    })
  })
}

interface EtcdOptions extends Pick<NatsOptions, 'tls' | 'pidFile' | 'detached'> {
  readonly args?: readonly string[]
}

export async function startEtcd(directory: string, options: EtcdOptions = {}): Promise<Service> {
  const binary = requireBinary('etcd', 'etcd-server', 'etcd')
  // etcd refuses to start when a variable and a flag set the same thing.
  const inherited = Object.entries(process.env).filter(([name]) => !/^ETCD_(?!UNSUPPORTED_ARCH$)/.test(name))
  return startOnFreePorts(directory, async (ports) => {
    const { tls } = options
    const url = `${tls ? 'https' : 'http'}://${LOOPBACK}:${ports[0]}`
    const peerUrl = `http://${LOOPBACK}:${ports[1]}`
    const flags = {
      name: 'mini',
      'data-dir': resolve(directory, 'data'),
      'listen-client-urls': url,
      'advertise-client-urls': url,
      'listen-peer-urls': peerUrl,
      'initial-advertise-peer-urls': peerUrl,
      'initial-cluster': `mini=${peerUrl}`,
      ...ETCD_SETTINGS,
      ...ETCD_ALONE,
      ...(tls && { 'cert-file': tls.pairFile, 'key-file': tls.pairFile }),
      ...(tls?.clientAuth && { 'trusted-ca-file': tls.caFile, 'client-cert-auth': true }),
    }
    return new Service(url, {
      binary,
      args: [...Object.entries(flags).map(([name, value]) => `--${name}=${value}`), ...(options.args ?? [])],
      env: Object.fromEntries(inherited),
      logFile: resolve(directory, 'etcd.log'),
      pidFile: options.pidFile,
      detached: options.detached,
      isReady: (output) => output.includes('ready to serve client requests'),
    })
  })
}

function natsTls(tls: ServiceTls | undefined): string {
  if (!tls) return ''
  const { pairFile, caFile, clientAuth } = tls
  // The default of 2 s for a handshake is too short on a busy machine.
  const settings = { cert_file: pairFile, key_file: pairFile, ca_file: caFile, verify: clientAuth, timeout: 10 }
  return `tls: ${JSON.stringify(settings)}\n`
}

/** Another process can take a port between its choice and its use. */
async function startOnFreePorts(directory: string, define: (ports: number[]) => Promise<Service>): Promise<Service> {
  await mkdir(directory, { recursive: true, mode: 0o700 })
  for (let tries = 1; ; tries++) {
    const service = await define(await freePorts(2))
    try {
      await service.start()
      return service
    } catch (error) {
      if (tries === PORT_TRIES_MAX || !messageOf(error).includes('address already in use')) throw error
    }
  }
}

function natsBinary(name = 'nats-server'): string {
  return requireBinary(name, 'nats-server', 'nats-server')
}

function requireBinary(name: string, debianPackage: string, homebrewFormula: string): string {
  const binary = findBinary(name)
  if (binary) return binary
  throw misconfigured(
    `Cannot find ${name} on PATH. Install it with "apt-get install ${debianPackage}" or "brew install ${homebrewFormula}".`,
  )
}
