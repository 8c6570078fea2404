// An S3 server for tests: Ceph's gateway, over one monitor and one storage daemon that keeps its objects in memory.
import { execFile } from 'node:child_process'
import { randomBytes, randomUUID } from 'node:crypto'
import { mkdir, writeFile } from 'node:fs/promises'
import { Agent } from 'node:https'
import { connect } from 'node:net'
import { join } from 'node:path'
import { promisify } from 'node:util'
import { Client } from 'minio'
import { freePorts, LOOPBACK } from '../../src/mini/free-ports.js'
import { findBinary, ServiceProcess } from '../../src/mini/service-process.js'
import type { S3Settings } from '../../src/platform/cluster/settings.js'

export const CEPH_BINARIES = ['ceph', 'ceph-mon', 'ceph-osd', 'monmaptool', 'radosgw', 'radosgw-admin']

export interface S3Server {
  readonly settings: S3Settings & { readonly accessKey: string; readonly secretKey: string }
  /** Stopping it takes S3 away and keeps the objects. */
  readonly gateway: ServiceProcess
  makeBucket(name: string): Promise<void>
  stop(): Promise<void>
}

export async function startS3(
  directory: string,
  tls?: { pairFile: string; ca: string },
  host = LOOPBACK,
): Promise<S3Server> {
  const [port, monitorPort] = (await freePorts(2)) as [number, number]
  const monitor = `v2:${LOOPBACK}:${monitorPort}`
  const clusterId = randomUUID()
  const at = (name: string) => join(directory, name)
  const env = { ...process.env, CEPH_CONF: at('ceph.conf') }
  await Promise.all(['mon', 'osd', 'rgw'].map((name) => mkdir(at(name), { recursive: true })))
  await writeFile(env.CEPH_CONF, configuration(directory, clusterId, monitor, `${host}:${port}`, tls?.pairFile))

  const daemons: ServiceProcess[] = []
  const stop = async () => void (await Promise.all(daemons.map((each) => each.kill())))
  const run = (name: string, ...args: string[]) =>
    promisify(execFile)(findBinary(name)!, args, { env, timeout: 120_000, killSignal: 'SIGKILL' })
  const daemon = async (name: string, args: string[], isReady: () => boolean | Promise<boolean>) => {
    const command = { binary: findBinary(name)!, args: ['-f', ...args], env, logFile: at(`${name}.out`), isReady }
    const started = new ServiceProcess(command)
    daemons.push(started)
    await started.start()
    return started
  }
  const keys = { accessKey: 'test', secretKey: randomBytes(12).toString('hex') }
  try {
    await run('monmaptool', '--create', '--fsid', clusterId, '--addv', 'a', `[${monitor}]`, at('monmap'))
    await run('ceph-mon', '--mkfs', '-i', 'a', '--monmap', at('monmap'))
    await daemon('ceph-mon', ['-i', 'a'], () => accepts(LOOPBACK, monitorPort))
    await run('ceph', 'osd', 'create')
    await run('ceph-osd', '--mkfs', '-i', '0')
    // The gateway waits for the storage daemon by itself.
    await daemon('ceph-osd', ['-i', '0'], () => true)
    const gateway = await daemon('radosgw', ['-n', 'client.rgw'], () => accepts(host, port))
    const user = ['--uid=test', '--display-name=test', `--access-key=${keys.accessKey}`, `--secret=${keys.secretKey}`]
    await run('radosgw-admin', 'user', 'create', ...user)
    const client = new Client({
      endPoint: host,
      port,
      useSSL: !!tls,
      transportAgent: tls && new Agent({ ca: tls.ca }),
      region: 'us-east-1',
      ...keys,
    })
    const settings = { endpoint: `${tls ? 'https' : 'http'}://${host}:${port}`, ...keys }
    return { settings, gateway, makeBucket: (name) => client.makeBucket(name), stop }
  } catch (error) {
    await stop()
    throw error
  }
}

/** A server that someone else runs, given as `http://ACCESS:SECRET@host:port`. */
export function existingS3(address: string): Omit<S3Server, 'gateway'> {
  const { origin, protocol, hostname, port, username, password } = new URL(address)
  const keys = { accessKey: decodeURIComponent(username), secretKey: decodeURIComponent(password) }
  const client = new Client({ endPoint: hostname, port: Number(port), useSSL: protocol === 'https:', ...keys })
  return {
    settings: { endpoint: origin, ...keys },
    makeBucket: (name) => client.makeBucket(name),
    stop: async () => {},
  }
}

function configuration(
  directory: string,
  clusterId: string,
  monitor: string,
  gateway: string,
  pairFile?: string,
): string {
  const settings = {
    fsid: clusterId,
    mon_host: monitor,
    public_addr: LOOPBACK,
    cluster_addr: LOOPBACK,
    ms_mon_client_mode: 'crc',
    ...Object.fromEntries(['cluster', 'service', 'client'].map((party) => [`auth_${party}_required`, 'none'])),
    // One copy of everything, in few placement groups.
    mon_allow_pool_size_one: true,
    osd_crush_chooseleaf_type: 0,
    osd_pool_default_size: 1,
    osd_pool_default_min_size: 1,
    osd_pool_default_pg_num: 4,
    osd_pool_default_pgp_num: 4,
    osd_pool_default_pg_autoscale_mode: 'off',
    osd_objectstore: 'memstore',
    memstore_device_bytes: 8 * 1024 ** 3,
    // Each of the gateway's pools waits for a proposal or two.
    paxos_propose_interval: 0.02,
    paxos_min_wait: 0.01,
    rgw_frontends: pairFile ? `beast ssl_endpoint=${gateway} ssl_certificate=${pairFile}` : `beast endpoint=${gateway}`,
    rgw_thread_pool_size: 16,
    run_dir: directory,
    crash_dir: join(directory, 'crash'),
    admin_socket: join(directory, '$name.asok'),
    log_file: join(directory, '$name.log'),
    mon_cluster_log_file: join(directory, 'cluster.log'),
    mon_data: join(directory, 'mon'),
    osd_data: join(directory, 'osd'),
    rgw_data: join(directory, 'rgw'),
  }
  return ['[global]', ...Object.entries(settings).map(([name, value]) => `${name} = ${value}`), ''].join('\n')
}

function accepts(host: string, port: number): Promise<boolean> {
  return new Promise((resolve) => {
    const socket = connect(port, host, () => {
      socket.destroy()
      resolve(true)
    })
    socket.on('error', () => resolve(false))
  })
}
