// With `instance.rpc.ssl.enabled`, a mini cluster's NATS and etcd serve the certificate in the key store.
import { mkdir, writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import type { Properties } from '../base/codec.js'
import { Configuration } from '../config/configuration.js'
import { notSet } from '../config/required.js'
import { withSecrets } from '../config/secrets.js'
import { keyStoreOf, trustStoreOf } from '../config/tls.js'
import type { ServiceTls } from './services.js'

export interface MiniTls {
  readonly services?: ServiceTls
  /** What a client's file needs. */
  readonly client: Properties
}

export async function prepareTls(directory: string, settings: Properties): Promise<MiniTls> {
  const configuration = new Configuration(await withSecrets(settings, {}))
  if (!configuration.get('instance.rpc.ssl.enabled')) return { client: {} }
  const { certificate, key } = await keyStoreOf(configuration)
  const ca = await trustStoreOf(configuration)
  if (!ca) throw notSet('rpc.javax.net.ssl.trustStore')
  const folder = join(directory, 'tls')
  await mkdir(folder, { recursive: true, mode: 0o700 })
  const [pairFile, caFile] = [join(folder, 'key-store.pem'), join(folder, 'trust-store.pem')]
  await writeFile(pairFile, certificate + key, { mode: 0o600 })
  await writeFile(caFile, ca)
  const clientAuth = configuration.get('instance.rpc.ssl.clientAuth')
  return {
    services: { pairFile, caFile, clientAuth },
    client: {
      'instance.rpc.ssl.enabled': 'true',
      'rpc.javax.net.ssl.trustStore': caFile,
      ...(clientAuth && { 'instance.rpc.ssl.clientAuth': 'true', 'rpc.javax.net.ssl.keyStore': pairFile }),
    },
  }
}
