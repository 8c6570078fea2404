import { X509Certificate } from 'node:crypto'
import { mkdir, writeFile } from 'node:fs/promises'
import { fileURLToPath } from 'node:url'
import { describe, expect, it, onTestFinished, vi } from 'vitest'
import { withSecrets } from '../../../src/config/secrets.js'
import { findBinary } from '../../../src/mini/service-process.js'
import { readKeyStore, readTrustStore } from '../../../src/platform/cluster/key-stores.js'
import { makeCertificates, STORE_PASSWORD } from '../../support/certificates.js'
import { useFolder } from '../../support/folders.js'

const folder = useFolder()

describe.skipIf(!findBinary('openssl'))('key stores', () => {
  it.each(['ec', 'rsa'] as const)('PEM and PKCS#12 give the same %s key and certificates', async (kind) => {
    const { at, read } = makeCertificates(folder(kind), kind)
    const pair = { certificate: read('host.crt'), key: read('host.key') }
    expect(await readKeyStore(at('host.p12'), STORE_PASSWORD)).toEqual(pair)
    expect(await readTrustStore(at('ca.p12'), STORE_PASSWORD)).toBe(read('ca.pem'))
    await writeFile(at('chain.pem'), read('ca.pem') + read('locked.key') + read('host.crt'))
    expect(await readKeyStore(at('chain.pem'), STORE_PASSWORD)).toEqual({
      ...pair,
      certificate: read('host.crt') + read('ca.pem'),
    })
  })

  it('name what is wrong with a store', async () => {
    const { at, read } = makeCertificates(folder('bad'))
    await writeFile(at('java.jks'), Buffer.from('feedfeed00000002', 'hex'))
    await writeFile(at('mixed.pem'), read('ca.pem') + read('host.key'))
    const causes = {
      'host.p12': 'password is wrong',
      'locked.key': 'password is wrong',
      'ca.pem': 'one private key',
      'mixed.pem': 'no certificate for its private key',
      'java.jks': 'cut short',
      absent: 'ENOENT',
    }
    for (const [name, cause] of Object.entries(causes)) await expect(readKeyStore(at(name), 'x')).rejects.toThrow(cause)
    await expect(readTrustStore(at('host.key'), '')).rejects.toThrow('no certificate')
  })
})

// Java 17 and Hadoop 3.3.6 wrote these files. Their key and secrets guard nothing.
describe("Java's stores", () => {
  const at = (name: string) => fileURLToPath(new URL(`java-stores/${name}`, import.meta.url))

  it.each(['server.jks', 'server.jceks'])('%s gives its key and certificate', async (name) => {
    const { certificate } = await readKeyStore(at(name), 'changeit')
    expect(new X509Certificate(certificate).subject).toBe('CN=test-only')
    await expect(readKeyStore(at(name), 'another')).rejects.toThrow('password is wrong')
  })

  it('a trust store gives its certificates, and a key does not open without a password', async () => {
    expect(await readTrustStore(at('server.jks'), 'changeit')).toMatch(/^-----BEGIN CERTIFICATE/)
    await expect(readKeyStore(at('server.jks'), '')).rejects.toThrow('password is wrong')
  })

  it('a Hadoop credential store gives the secrets that are properties, under its password', async () => {
    const site = { 'general.security.credential.provider.paths': `jceks://file${at('hadoop.jceks')}` }
    expect(await withSecrets(site, {})).toEqual({
      ...site,
      'instance.secret': 'sésame ouvre-toi',
      'rpc.javax.net.ssl.keyStorePassword': 'changeit',
    })
    vi.stubEnv('HADOOP_CREDSTORE_PASSWORD', 'another')
    onTestFinished(() => void vi.unstubAllEnvs())
    await expect(withSecrets(site, {})).rejects.toThrow('password is wrong')
  })
})

it('secrets come from the file, then providers, then variables, and errors never quote one', async () => {
  const [user, password, token] = ['instance.nats.user', 'instance.nats.password', 'instance.nats.token']
  await mkdir(folder('secrets'))
  await writeFile(folder(`secrets/${password}`), 'folder\n')
  await writeFile(folder('secrets.conf'), `${user}=second\n${password}=second\n${token}=second`)
  const from = (paths: string) => ({ 'general.security.credential.provider.paths': paths, [user]: 'file' })
  expect(
    await withSecrets(from(`${folder('secrets')},${folder('secrets.conf')}`), { [token]: 'variable' }),
  ).toMatchObject({
    [user]: 'second',
    [password]: 'folder',
    [token]: 'variable',
  })
  await expect(withSecrets(from(folder(`secrets/${password}`)), {})).rejects.toThrow(/line 1: expected key=value$/)
  await expect(withSecrets(from('jceks://a:hidden@host/x'), {})).rejects.toThrow(
    'in jceks://host/x: it must be a local',
  )
})
