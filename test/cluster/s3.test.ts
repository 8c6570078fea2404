import { execFile } from 'node:child_process'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { promisify } from 'node:util'
import { Client } from 'minio'
import { describe, expect, it, onTestFinished } from 'vitest'
import { variableOf } from '../../src/config/site-file.js'
import { MiniCluster } from '../../src/mini/index.js'
import type { Server } from '../../src/monitor/api.js'
import { S3Volume } from '../../src/platform/s3/volume.js'
import { systemClock } from '../../src/platform/system.js'
import { runCli } from '../support/cli.js'
import { ones, putFile } from '../support/rfiles.js'
import { available, useServer } from '../support/services.js'
import { startS3 } from '../support/services-s3.js'
import { Counters, eventually, FAST, hostsOf, logOf, noServices } from './support.js'

describe.skipIf(noServices || !available.s3)('a cluster on S3', () => {
  const s3 = useServer(async (directory) => ({ ...(await startS3(directory)), directory }))

  it('keeps exact sums through a kill, imports, shows its requests, and keeps its keys to itself', async () => {
    const { settings, directory } = s3()
    const site = {
      'instance.volumes': 's3://moraine/data',
      'instance.s3.endpoint': settings.endpoint,
      'instance.s3.access.key': settings.accessKey,
      'instance.s3.secret.key': settings.secretKey,
    }
    const env = Object.fromEntries(Object.entries(site).map(([name, value]) => [variableOf(name), value]))
    await promisify(execFile)(
      process.execPath,
      [fileURLToPath(new URL('../../deploy/create-bucket.mjs', import.meta.url))],
      { env },
    )
    const cluster = await MiniCluster.start({
      dir: join(directory, 'mini'),
      settings: { ...FAST, ...site },
    })
    const db = await cluster.connect()
    onTestFinished(() => cluster.kill().then(() => db.close()))
    const counters = await Counters.start(db, 'sums')
    await db.tables.flush('sums')
    await cluster.process((await hostsOf(db, 'sums'))[0]!).kill()
    await db.tables.compact('sums')
    await counters.expectExact()

    const { hostname: endPoint, port } = new URL(settings.endpoint)
    const client = new Client({ ...settings, endPoint, port: Number(port), useSSL: false, region: 'us-east-1' })
    const objects = await client.listObjectsV2('moraine', 'data/', true).toArray()
    expect(objects.filter(({ name }) => /\/A\w+\.rf$/.test(name)).length).toBeGreaterThanOrEqual(Counters.ROWS.length)
    const url = await cluster.addMonitor()
    const folder = new S3Volume({ ...settings, bucket: 'moraine', prefix: 'data' }, systemClock)
    onTestFinished(() => folder.close())
    await putFile(folder, 'in/a.rf', ones('imported'))
    await db.tables.create('loaded')
    await db.tables.importDirectory('loaded', 's3://moraine/data/in')
    expect(await db.get('loaded', 'imported')).toHaveLength(1)
    await eventually(async () => {
      const servers: Server[] = await (await fetch(`${url}api/servers`)).json()
      expect(servers.some(({ s3 }) => s3?.cacheHitRate && s3.bytesWritten > 0)).toBe(true)
      expect(servers.find(({ role }) => role === 'master')!.s3?.deletes).toBeGreaterThan(0)
    })
    const [siteFile, place] = [join(cluster.dir, 'site.conf'), 's3://moraine/backups']
    expect(await runCli(['backup', '--site-file', siteFile, '--to', place, '--keep', '1'])).toMatchObject({ status: 0 })
    const choice = ['-t', 'loaded', '--as', 'restored']
    expect(await runCli(['restore', '--site-file', siteFile, '--from', place, ...choice])).toMatchObject({ status: 0 })
    expect(await db.get('restored', 'imported')).toHaveLength(1)
    await eventually(async () =>
      expect(await (await fetch(`${url}api/overview`)).json()).toHaveProperty('backupAgeMs', expect.any(Number)),
    )
    const doctor = await runCli(['doctor', '--site-file', join(cluster.dir, 'site.conf')])
    expect(doctor.stdout).toMatch(/ok +The volume s3:\/\/moraine\/data exists/)
    const shown = [JSON.stringify(await db.settings.layers()), doctor.stdout, await logOf(cluster, 'tserver-1')]
    expect(shown.join()).not.toContain(settings.secretKey)
  })
})
