import { mkdir, writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import { describe, expect, it } from 'vitest'
import { formatProperties, readPropertiesFile, variableOf } from '../../src/config/site-file.js'
import { MiniCluster } from '../../src/mini/index.js'
import { findBinary } from '../../src/mini/service-process.js'
import { makeCertificates, STORE_PASSWORD } from '../support/certificates.js'
import { runCli } from '../support/cli.js'
import { available, useServer } from '../support/services.js'
import { startS3 } from '../support/services-s3.js'
import { addOne, contents, FAST, logOf, noServices, write } from './support.js'

describe.skipIf(noServices || !available.s3 || !findBinary('openssl'))('a cluster with TLS on every link', () => {
  const world = useServer(async (directory) => {
    const at = (name: string) => join(directory, name)
    const [right, wrong] = [makeCertificates(at('right')), makeCertificates(at('wrong'))]
    const s3 = await startS3(at('s3'), { pairFile: right.at('host.pem'), ca: right.read('ca.pem') })
    try {
      await s3.makeBucket('moraine')
      await mkdir(at('secrets'))
      await writeFile(at('secrets/instance.s3.secret.key'), `${s3.settings.secretKey}\n`)
      await writeFile(at('secrets/rpc.javax.net.ssl.keyStorePassword'), STORE_PASSWORD)
      const settings = {
        ...FAST,
        'instance.volumes': 's3://moraine/data',
        'instance.s3.endpoint': s3.settings.endpoint,
        'instance.s3.access.key': s3.settings.accessKey,
        'instance.rpc.ssl.enabled': 'true',
        'instance.rpc.ssl.clientAuth': 'true',
        'rpc.javax.net.ssl.keyStore': right.at('host.p12'),
        'rpc.javax.net.ssl.trustStore': right.at('ca.pem'),
        'general.security.credential.provider.paths': at('secrets'),
      }
      const cluster = await MiniCluster.start({ dir: at('mini'), tservers: 1, settings })
      return { at, cluster, wrong, secretKey: s3.settings.secretKey, stop: () => cluster.kill().then(s3.stop) }
    } catch (error) {
      await s3.stop()
      throw error
    }
  })
  const doctor = (settings: Record<string, string>) => {
    const env = Object.fromEntries(Object.entries(settings).map(([name, value]) => [variableOf(name), value]))
    return runCli(['doctor', '--site-file', join(world().cluster.dir, 'site.conf')], { env })
  }
  const wrongKey = () => ({ 'rpc.javax.net.ssl.keyStore': world().wrong.at('host.pem') })
  const wrongTrust = () => ({ 'rpc.javax.net.ssl.trustStore': world().wrong.at('ca.pem') })

  it('writes, flushes and scans, and shows no secret', async () => {
    const { cluster, secretKey } = world()
    await using db = await cluster.connect()
    await db.tables.create('t')
    await write(db, 't', addOne())
    await db.tables.flush('t')
    expect(await contents(db, 't')).toEqual([['r', '1']])
    const report = await doctor({})
    expect(report.status, report.stdout).toBe(0)
    const site = await readPropertiesFile(join(cluster.dir, 'site.conf'))
    const logs = await Promise.all(['master', 'gc', 'tserver-1'].map((name) => logOf(cluster, name)))
    const shown = JSON.stringify([await db.settings.layers(), logs, report])
    for (const secret of [secretKey, STORE_PASSWORD, site['instance.nats.password']!])
      expect(shown).not.toContain(secret)
  })

  it('refuses each service whose certificate is from an unknown authority', async () => {
    const errors = (await doctor(wrongTrust())).stdout.match(/error .*/g)!.join('\n')
    for (const service of ['NATS', 'etcd', 'S3']) expect(errors).toMatch(new RegExp(`${service} at .*certificate`))
  })

  it('is refused by NATS and etcd with a certificate from an unknown authority', async () => {
    const errors = (await doctor(wrongKey())).stdout.match(/error .*/g)!.join('\n')
    for (const service of ['NATS', 'etcd']) expect(errors).toMatch(new RegExp(`${service} at .*certificate`))
  })

  it('tells a client what is wrong with its certificates', async () => {
    const { at, cluster } = world()
    const configFile = at('client.conf')
    const sound = await readPropertiesFile(cluster.configFile)
    const refusals = [wrongTrust(), wrongKey(), { 'instance.rpc.ssl.clientAuth': 'false' }].map(
      async (change, index) => {
        await writeFile(at(`${index}.conf`), formatProperties({ ...sound, ...change }))
        return cluster.connect({ configFile: at(`${index}.conf`) }).catch((error) => `${error.code} ${error.message}`)
      },
    )
    expect(await Promise.all(refusals)).toEqual([
      expect.stringMatching(/^MISCONFIGURED TLS with NATS .*certificate/),
      expect.stringMatching(/^MISCONFIGURED .* does not accept our certificate/),
      expect.stringMatching(/^MISCONFIGURED .* wants a certificate/),
    ])
    await writeFile(configFile, formatProperties({ ...sound, 'instance.rpc.ssl.enabled': 'false' }))
    await expect(cluster.connect({ configFile })).rejects.toThrow('certificate')
    await (await cluster.connect({ configFile, ssl: true })).close()
  })
})
