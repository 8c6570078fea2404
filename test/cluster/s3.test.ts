import { execFile } from 'node:child_process'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { promisify } from 'node:util'
import { Client } from 'minio'
import { describe, expect, it, onTestFinished } from 'vitest'
import { variableOf } from '../../src/config/site-file.js'
import { MiniCluster } from '../../src/mini/index.js'
import { runCli } from '../support/cli.js'
import { available, useServer } from '../support/services.js'
import { startS3 } from '../support/services-s3.js'
import { Counters, FAST, hostsOf, logOf, noServices } from './support.js'

describe.skipIf(noServices || !available.s3)('a cluster on S3', () => {
  const s3 = useServer(async (directory) => ({ ...(await startS3(directory)), directory }))

  it('keeps exact sums through a flush, a kill and a compaction, and keeps its keys to itself', async () => {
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
    const doctor = await runCli(['doctor', '--site-file', join(cluster.dir, 'site.conf')])
    expect(doctor.stdout).toMatch(/ok +The volume s3:\/\/moraine\/data exists/)
    const shown = [JSON.stringify(await db.settings.layers()), doctor.stdout, await logOf(cluster, 'tserver-1')]
    expect(shown.join()).not.toContain(settings.secretKey)
  })
})
