import { mkdir, readFile, rename, writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import { describe, expect, it } from 'vitest'
import { loadSite } from '../../src/config/site.js'
import { MiniCluster } from '../../src/mini/index.js'
import { clusterLayer } from '../../src/platform/cluster/layer.js'
import { serverPorts } from '../../src/platform/services.js'
import { silentTelemetry } from '../../src/platform/telemetry.js'
import { openWorld } from '../../src/runtime/world.js'
import { runCli } from '../support/cli.js'
import { ones, pathsIn, putFile } from '../support/rfiles.js'
import { available, useServer } from '../support/services.js'
import { startS3 } from '../support/services-s3.js'
import { addOne, contents, createSumTable, eventually, FAST, hostsOf, noServices, write } from './support.js'

const ROWS = [...'abcdefghijklmnopqrstuvwxyz'].flatMap((letter) => [`private-${letter}1`, `private-${letter}2`])
const sums = (value: string) => ROWS.map((row) => [row, value])

describe.skipIf(noServices || !available.s3)('an instance on two buckets and a folder', () => {
  const s3 = useServer(startS3)
  const shared = useServer(async (dir) => {
    const { settings, makeBucket } = s3()
    await Promise.all([makeBucket('one'), makeBucket('two'), mkdir(join(dir, 'old'))])
    const keys = `${settings.accessKey}:${settings.secretKey}@`
    const site = {
      ...FAST,
      'table.compaction.minor.idle': '1s',
      'instance.volumes': `s3://one/data,s3://two,file://${dir}/old`,
      'instance.s3.endpoint': settings.endpoint,
      'instance.s3.access.key': settings.accessKey,
      'instance.s3.secret.key': settings.secretKey,
      'instance.s3.buckets': `${settings.endpoint.replace('//', `//${keys}`)}/two`,
    }
    const cluster = await MiniCluster.start({ dir: join(dir, 'mini'), settings: site })
    const db = await cluster.connect({ timeoutMs: 120_000 })
    const siteFile = join(cluster.dir, 'site.conf')
    const { services } = await loadSite(siteFile, {})
    const { ports, close } = await openWorld(clusterLayer({ ...services, telemetry: silentTelemetry }), serverPorts)
    const stop = () => close().then(() => cluster.kill().then(() => db.close()))
    return { dir, cluster, db, ports, site, siteFile, stop }
  })

  it('imports from a bucket, clones, exports, and spreads files over the volumes', async () => {
    const { db, ports } = shared()
    await createSumTable(db, 'sums', ROWS.slice(0, -1))
    await putFile(ports.volume, 's3://two/in/a.rf', ones(...ROWS))
    await db.tables.importDirectory('sums', 's3://two/in', { setTime: true })
    expect(await pathsIn(ports.volume, 's3://two/in')).toEqual([])
    await write(db, 'sums', ...ROWS.map(addOne))
    await db.tables.clone('sums', 'clone')
    await db.tables.offline('clone')
    await db.tables.export('clone', 's3://one/data/out', { copyFiles: true })
    await db.tables.import('imported', 's3://one/data/out')
    await db.tables.online('clone')
    for (const table of ['sums', 'clone', 'imported']) expect(await contents(db, table)).toEqual(sums('2'))
    for (const root of ['s3://one/data', 's3://two'])
      expect((await pathsIn(ports.volume, root)).filter((path) => path.includes('/tables/1/'))).not.toEqual([])
    for (const outside of ['s3://one/other', `file://${shared().dir}/mini`, `file://${shared().dir}/old/../mini`])
      await expect(db.tables.importDirectory('sums', outside)).rejects.toMatchObject({ code: 'INVALID_ARGUMENT' })
  })

  it('loads in bulk through a staging directory', async () => {
    const { db, cluster, site } = shared()
    const flags = [
      '--bulk',
      '--staging',
      's3://two/staging',
      '--config-file',
      cluster.configFile,
      '-p',
      `file:${cluster.dir}/root-password`,
    ]
    const env = { MORAINE_INSTANCE_S3_BUCKETS: site['instance.s3.buckets'] }
    const loaded = await runCli(['load', '-', '-t', 'loaded', '--row', 'id', ...flags], {
      input: 'id,v\nb,1\na,2\n',
      env,
    })
    expect(loaded).toMatchObject({ status: 0 })
    expect(await contents(db, 'loaded')).toEqual([
      ['a', '2'],
      ['b', '1'],
    ])
  })

  it('lists its volumes, and reads one that has moved from its replacement', async () => {
    const { db, dir, cluster, siteFile } = shared()
    const volumes = () => runCli(['admin', 'volumes', '--site-file', siteFile])
    const processes = ['gc', 'master', 'tserver-1', 'tserver-2'].map((name) => cluster.process(name))
    await Promise.all(processes.map((each) => each.kill()))
    const moved = (await readFile(siteFile, 'utf8')).replace(`${dir}/old`, `${dir}/new`)
    await writeFile(siteFile, `${moved}instance.volumes.replacements=file://${dir}/old file://${dir}/new\n`)
    const addVolumes = () => runCli(['init', '--add-volumes', '--site-file', siteFile])
    await rename(join(dir, 'old'), join(dir, 'new'))
    expect((await addVolumes()).stdout).toContain(`The volume file://${dir}/new is ready`)
    await Promise.all(processes.map((each) => each.start()))
    expect(await contents(db, 'sums')).toEqual(sums('2'))
    expect(await volumes()).toMatchObject({
      status: 0,
      stdout: expect.stringMatching(/old: \d+ files.*read from .*new/),
    })
  })

  it('keeps nothing of deleted tables, orphaned uploads or dead logs', async () => {
    const { db, cluster, ports } = shared()
    const { journal, volume } = ports
    await createSumTable(db, 'idle')
    await write(db, 'idle', addOne())
    await write(db, 'sums', ...ROWS.map(addOne))
    const orphan = await volume.create(`s3://two/${(await db.instance()).id}/tables/1/Forphan.rf`)
    await orphan.write(Buffer.alloc(8 * 2 ** 20))
    const uploads = async () => {
      const paths: string[] = []
      await volume.discardUploads('', (path) => paths.push(path) > 0)
      return paths.filter((path) => path.endsWith('Forphan.rf'))
    }
    expect(await uploads()).toHaveLength(1)
    const killed = (await hostsOf(db, 'sums'))[0]!
    await cluster.process(killed).kill()
    await write(db, 'sums', ...ROWS.map(addOne))
    expect(await contents(db, 'sums')).toEqual(sums('4'))
    const deleted = (await db.tables.list()).filter(({ name }) => !/^(accumulo\.|idle)/.test(name))
    for (const { name } of deleted) await db.tables.delete(name, { purge: true })

    await eventually(async () => {
      const files = await pathsIn(volume, '')
      expect(files.filter((path) => deleted.some(({ id }) => path.includes(`/tables/${id}/`)))).toEqual([])
      expect(await uploads()).toEqual([])
      const logs = await journal.list()
      expect(logs).toEqual((await db.servers.list()).map(({ id }) => id))
      for await (const { bytes } of journal.read(logs[0]!, 1)) expect(bytes.includes('private-')).toBe(false)
    })
    expect(await contents(db, 'idle')).toEqual([['r', '1']])
  })
})
