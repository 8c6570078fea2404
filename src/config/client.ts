// What a client needs to find a cluster: NATS and the instance's name.
import type { Properties } from '../base/codec.js'
import { checkInstanceName, misconfigured, type NatsSettings } from '../platform/cluster/settings.js'
import { Configuration } from './configuration.js'
import { required } from './required.js'
import { withSecrets } from './secrets.js'
import { readPropertiesFile } from './site-file.js'
import { secureNats } from './tls.js'

const CLIENT_PROPERTY = /^(instance\.(name$|nats\.|rpc\.ssl\.)|rpc\.javax\.net\.ssl\.|general\.security\.credential\.)/

export interface ClientSettings {
  readonly instance: string
  readonly nats: NatsSettings
}

/** Refuses anything else, so that nobody hands out a site file with its keys to etcd and S3. */
export async function readClientFile(path: string): Promise<Properties> {
  const properties = await readPropertiesFile(path)
  const foreign = Object.keys(properties).find((name) => !CLIENT_PROPERTY.test(name))
  if (foreign === undefined) return properties
  throw misconfigured(
    `${path} sets ${foreign}, but a client's file holds only instance.name and instance.nats.*, with TLS settings`,
  )
}

export function clientSettings(properties: Properties): ClientSettings {
  const configuration = new Configuration(properties)
  const instance = configuration.get('instance.name')
  checkInstanceName(instance)
  return {
    instance,
    nats: {
      servers: required(configuration, 'instance.nats.servers'),
      user: configuration.get('instance.nats.user') || undefined,
      password: configuration.get('instance.nats.password') || undefined,
      token: configuration.get('instance.nats.token') || undefined,
      inboxPrefix: configuration.get('instance.nats.inbox.prefix') || undefined,
      domain: configuration.get('instance.nats.domain') || undefined,
      logBytesMax: configuration.get('instance.nats.log.max.bytes') || undefined,
      handshakeFirst: configuration.get('instance.nats.tls.handshake.first') || undefined,
    },
  }
}

/** With the secrets, certificates and keys that the properties name. */
export async function loadClientSettings(file: Properties, overrides: Properties): Promise<ClientSettings> {
  const properties = await withSecrets(file, overrides)
  const settings = clientSettings(properties)
  return { ...settings, nats: await secureNats(settings.nats, new Configuration(properties)) }
}
