// Adds to the services' settings what the properties keep in files: certificates, keys and NATS credentials.

import { messageOf } from '../base/errors.js'
import { readKeyStore, readTrustStore } from '../platform/cluster/key-stores.js'
import {
  type ClusterSettings,
  misconfigured,
  type NatsSettings,
  type S3Settings,
  type TlsSettings,
} from '../platform/cluster/settings.js'
import type { Configuration } from './configuration.js'
import { required } from './required.js'
import { readSettingsText } from './text-file.js'

/** The TLS settings of a link to these addresses, if it is to have any. */
type TlsChoice = (addresses: readonly string[]) => TlsSettings | undefined

export async function secureNats(nats: NatsSettings, configuration: Configuration): Promise<NatsSettings> {
  return natsWith(nats, configuration, await tlsChoice(configuration))
}

export async function secureCluster(cluster: ClusterSettings, configuration: Configuration): Promise<ClusterSettings> {
  const { nats, etcd, s3, buckets } = cluster
  const tlsFor = await tlsChoice(configuration)
  const secureS3 = (service: S3Settings): S3Settings => {
    const tls = tlsFor([service.endpoint])
    return {
      ...service,
      tls: tls && configuration.get('instance.s3.public.authorities') ? { ...tls, ca: undefined } : tls,
    }
  }
  return {
    ...cluster,
    nats: await natsWith(nats, configuration, tlsFor),
    etcd: { ...etcd, tls: tlsFor(etcd.endpoints) },
    s3: s3 && secureS3(s3),
    buckets: buckets && Object.fromEntries(Object.entries(buckets).map(([name, each]) => [name, secureS3(each)])),
  }
}

export function keyStoreOf(configuration: Configuration): Promise<{ certificate: string; key: string }> {
  const path = required(configuration, 'rpc.javax.net.ssl.keyStore')
  return readKeyStore(path, configuration.get('rpc.javax.net.ssl.keyStorePassword'))
}

export async function trustStoreOf(configuration: Configuration): Promise<string | undefined> {
  const path = configuration.get('rpc.javax.net.ssl.trustStore')
  return path ? readTrustStore(path, configuration.get('rpc.javax.net.ssl.trustStorePassword')) : undefined
}

async function tlsChoice(configuration: Configuration): Promise<TlsChoice> {
  const own = configuration.get('instance.rpc.ssl.clientAuth') && (await keyStoreOf(configuration))
  const tls = { ca: await trustStoreOf(configuration), ...own }
  const isMandatory = configuration.get('instance.rpc.ssl.enabled')
  return (addresses) => (isMandatory || addresses.some((each) => /^(tls|https):/.test(each)) ? tls : undefined)
}

async function natsWith(nats: NatsSettings, configuration: Configuration, tlsFor: TlsChoice): Promise<NatsSettings> {
  const path = configuration.get('instance.nats.credentials.file')
  const unreadable = (error: unknown): never => {
    throw misconfigured(`Cannot read the NATS credentials in ${path}: ${messageOf(error)}`, error)
  }
  const credentials = path ? await readSettingsText(path).catch(unreadable) : undefined
  return { ...nats, credentials, tls: tlsFor(nats.handshakeFirst ? ['tls:'] : nats.servers) }
}
