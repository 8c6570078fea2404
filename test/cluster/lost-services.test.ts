import { mkdir, readdir, rename, rm, rmdir } from 'node:fs/promises'
import { join } from 'node:path'
import { describe, expect, it, onTestFinished } from 'vitest'
import { loadSite } from '../../src/config/site.js'
import { MiniCluster } from '../../src/mini/index.js'
import { clusterLayer } from '../../src/platform/cluster/layer.js'
import { systemPorts } from '../../src/platform/cluster/system-ports.js'
import { EtcdCoordinator } from '../../src/platform/etcd/coordinator.js'
import { serverPorts } from '../../src/platform/services.js'
import { systemClock } from '../../src/platform/system.js'
import { initializeInstance } from '../../src/runtime/initialize.js'
import { openWorld } from '../../src/runtime/world.js'
import { InstanceSecret } from '../../src/security/secret.js'
import { runCli } from '../support/cli.js'
import { useServer } from '../support/services.js'
import {
  addOne,
  contents,
  createSumTable,
  eventually,
  FAST,
  hostsOf,
  logOf,
  noServices,
  unmarkLogs,
  write,
} from './support.js'

describe.skipIf(noServices)('an instance that loses what it stands on', () => {
  const shared = useServer(async (dir) => {
    const mount = join(dir, 'mount')
    const settings = { ...FAST, 'instance.volumes': `file://${mount}` }
    const cluster = await MiniCluster.start({ dir: join(dir, 'mini'), settings })
    const db = await cluster.connect({ timeoutMs: 120_000 })
    await createSumTable(db, 'sums')
    return { mount, cluster, db, stop: () => cluster.kill().then(() => db.close()) }
  })

  it('adopts a folder that has its files but no mark', async () => {
    const { mount, db } = shared()
    const directory = join(mount, (await db.instance()).id)
    await rm(join(directory, 'VOLUME'))
    await write(db, 'sums', addOne())
    await db.tables.flush('sums')
    expect(await readdir(directory)).toContain('VOLUME')
  })

  it('writes nothing under an empty mount point, and flushes once the mount is back', async () => {
    const { mount, cluster, db } = shared()
    await write(db, 'sums', addOne())
    await rename(mount, `${mount}-away`)
    await mkdir(mount)
    const flushed = db.tables.flush('sums')
    const [host] = await hostsOf(db, 'sums')
    await eventually(async () => expect(await logOf(cluster, host!)).toContain('may not be mounted'))
    await rmdir(mount)
    await rename(`${mount}-away`, mount)
    await flushed
    expect(await contents(db, 'sums')).toEqual([['r', '2']])
  })

  it("refuses to create an instance over an earlier one's logs, which a restore then reads", async () => {
    const { cluster, db } = shared()
    const siteFile = join(cluster.dir, 'site.conf')
    const onSite = (words: string[], env = {}) =>
      runCli([...words, '--site-file', siteFile], { env: { MORAINE_ROOT_PASSWORD: 'another', ...env } })
    const dump = join(cluster.dir, 'dump')
    await onSite(['admin', 'dumpCoordinator', dump])
    await write(db, 'sums', addOne())
    const processes = ['gc', 'master', 'tserver-1', 'tserver-2'].map((name) => cluster.process(name))
    await Promise.all(processes.map((each) => each.kill()))
    const { services } = await loadSite(siteFile, {})
    const coordinator = new EtcdCoordinator({ ...services.etcd, instance: services.instance }, systemClock)
    onTestFinished(() => coordinator.close())
    await coordinator.commit({ deletes: (await coordinator.list('')).map(({ key }) => key) })

    expect(await onSite(['init', '--if-absent'])).toMatchObject({
      status: 1,
      stderr: expect.stringContaining('restoreCoordinator'),
    })
    expect(await onSite(['init'], { MORAINE_INSTANCE_NAME: 'blank' })).toMatchObject({ status: 0 })
    expect(await onSite(['admin', 'restoreCoordinator', dump, '--yes'])).toMatchObject({ status: 0 })
    await Promise.all(processes.map((each) => each.start()))
    expect(await contents(db, 'sums')).toEqual([['r', '3']])
  })

  it('keeps its logs from the collector of an instance that release 0.1.0 created over them', async () => {
    const { cluster, db } = shared()
    const siteFile = join(cluster.dir, 'site.conf')
    const dump = join(cluster.dir, 'later-dump')
    await runCli(['admin', 'dumpCoordinator', dump, '--site-file', siteFile])
    await write(db, 'sums', addOne())
    const processes = ['gc', 'master', 'tserver-1', 'tserver-2', 'tracer'].map((name) => cluster.process(name))
    const site = await loadSite(siteFile, {})
    const { ports, close } = await openWorld(clusterLayer({ ...site.services, ...systemPorts() }), serverPorts)
    onTestFinished(close)
    const loseEtcd = async () => {
      await Promise.all(processes.map((each) => each.kill()))
      await ports.coordinator.commit({ deletes: (await ports.coordinator.list('')).map(({ key }) => key) })
    }
    await loseEtcd()
    const earlier = await unmarkLogs(cluster)
    const login = { secret: new InstanceSecret(site.secret), rootPassword: 'another' }
    await initializeInstance(ports, { name: site.services.instance, site: site.properties, cluster: login })
    await Promise.all(processes.map((each) => each.start()))
    await eventually(async () => expect(await logOf(cluster, 'gc')).toContain('may belong to an earlier instance'))
    expect(await ports.journal.list()).toEqual(expect.arrayContaining(earlier))

    await loseEtcd()
    const restored = await runCli(['admin', 'restoreCoordinator', dump, '--yes', '--site-file', siteFile])
    expect(restored).toMatchObject({ status: 0 })
    await Promise.all(processes.map((each) => each.start()))
    expect(await contents(db, 'sums')).toEqual([['r', '4']])
  })
})
