import { execFileSync } from 'node:child_process'
import { once } from 'node:events'
import { readFileSync } from 'node:fs'
import { createServer } from 'node:https'
import type { AddressInfo } from 'node:net'
import { describe, expect, it, onTestFinished } from 'vitest'
import { freePorts, LOOPBACK } from '../../src/mini/free-ports.js'
import { findBinary } from '../../src/mini/service-process.js'
import { startEtcd, startNats } from '../../src/mini/services.js'
import type { TlsSettings } from '../../src/platform/cluster/settings.js'
import { systemPorts } from '../../src/platform/cluster/system-ports.js'
import { EtcdCoordinator } from '../../src/platform/etcd/coordinator.js'
import { NatsBus } from '../../src/platform/nats/bus.js'
import { S3Volume } from '../../src/platform/s3/volume.js'
import { systemClock } from '../../src/platform/system.js'
import { currentNatsBinary } from '../support/nats-cluster.js'
import { available, useServer } from '../support/services.js'
import { expectFailure } from './fixture.js'

/** A certificate that is its own authority, for servers and clients alike. */
function selfSigned(path: string) {
  const [certificateFile, keyFile] = [`${path}.crt`, `${path}.key`]
  const args = `req -x509 -nodes -newkey rsa:2048 -subj /CN=test -addext subjectAltName=IP:${LOOPBACK},DNS:localhost`
  execFileSync('openssl', [...args.split(' '), '-out', certificateFile, '-keyout', keyFile], { stdio: 'ignore' })
  const certificate = readFileSync(certificateFile, 'utf8')
  return { certificateFile, keyFile, tls: { ca: certificate, certificate, key: readFileSync(keyFile, 'utf8') } }
}

describe.skipIf(!findBinary('openssl'))('Mutual TLS', () => {
  const keys = useServer(async (directory) => {
    const right = selfSigned(`${directory}/right`)
    const wrongAuthority = { ...right.tls, ca: selfSigned(`${directory}/wrong`).tls.ca }
    return { directory, ...right, wrongAuthority, stop: async () => {} }
  })
  const expectOnlyRightAuthority = async (use: (tls: TlsSettings) => Promise<unknown>) => {
    await use(keys().tls)
    await expectFailure(use(keys().wrongAuthority), 'MISCONFIGURED', 'certificate')
  }

  it.skipIf(!available.nats)('reaches NATS, and refuses an unknown certificate', async () => {
    const { directory, certificateFile, keyFile } = keys()
    const config = `tls { cert_file: "${certificateFile}", key_file: "${keyFile}", ca_file: "${certificateFile}", verify: true }`
    const nats = await startNats(`${directory}/nats`, { config })
    onTestFinished(() => nats.kill())
    await expectOnlyRightAuthority(async (tls) =>
      (await NatsBus.open({ servers: [nats.url], instance: 'i', tls }, systemPorts())).close(),
    )
  })

  it.skipIf(!available.currentNats)('reaches NATS servers that start with TLS, or names the setting', async () => {
    const { directory, certificateFile, keyFile, tls } = keys()
    const config = `tls { cert_file: "${certificateFile}", key_file: "${keyFile}", handshake_first: true, timeout: 3 }`
    const nats = await startNats(`${directory}/first`, { config, binary: currentNatsBinary })
    onTestFinished(() => nats.kill())
    // With several addresses, each is asked for its greeting first.
    const servers = [nats.url, nats.url.replace(LOOPBACK, 'localhost')]
    const open = async (more: object) =>
      (await NatsBus.open({ servers, instance: 'i', tls, ...more }, systemPorts())).close()
    await expectOnlyRightAuthority((given) => open({ tls: given, handshakeFirst: true }))
    await Promise.all(
      [{}, { servers: [nats.url] }].map((more) => expectFailure(open(more), 'MISCONFIGURED', 'handshake.first')),
    )
  })

  it.skipIf(!available.etcd)('reaches etcd, and refuses an unknown certificate', async () => {
    const { directory, certificateFile, keyFile } = keys()
    const url = `https://${LOOPBACK}:${(await freePorts(1))[0]}`
    const args = [
      ...['listen', 'advertise'].map((verb) => `--${verb}-client-urls=${url}`),
      ...['cert', 'trusted-ca'].map((kind) => `--${kind}-file=${certificateFile}`),
      `--key-file=${keyFile}`,
      '--client-cert-auth',
    ]
    const etcd = await startEtcd(`${directory}/etcd`, { args })
    onTestFinished(() => etcd.kill())
    await expectOnlyRightAuthority(async (tls) => {
      const coordinator = new EtcdCoordinator({ endpoints: [url], instance: 'i', tls }, systemClock)
      await coordinator.get('a').finally(() => coordinator.close())
    })
  })

  it('reaches an S3 endpoint that is busy at first, and refuses an unknown certificate', async () => {
    const { ca, certificate: cert, key } = keys().tls
    const statuses = [503, 500, 206]
    const server = createServer({ ca, cert, key, requestCert: true }, (_, response) => {
      response.writeHead(statuses.shift()!).end('ab')
    })
    await once(server.listen(0, LOOPBACK), 'listening')
    onTestFinished(() => void server.close())
    const endpoint = `https://${LOOPBACK}:${(server.address() as AddressInfo).port}`
    await expectOnlyRightAuthority(async (tls) => {
      const volume = new S3Volume({ endpoint, bucket: 'bucket', accessKey: 'a', secretKey: 's', tls }, systemClock)
      expect(String(await volume.read('a', 0, 2).finally(() => volume.close()))).toBe('ab')
    })
  })
})
