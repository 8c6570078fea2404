import type { Properties } from '../base/codec.js'
import type { ClusterSettings } from '../platform/cluster/settings.js'
import type { OtlpSettings } from '../platform/otlp.js'
import { propertyWarnings } from './check-property.js'
import { clientSettings } from './client.js'
import { Configuration } from './configuration.js'
import { otlpSettings } from './otlp.js'
import { withoutSensitive } from './properties.js'
import { required } from './required.js'
import { withSecrets } from './secrets.js'
import { type Environment, propertiesOfEnvironment, readPropertiesFile } from './site-file.js'
import { secureCluster } from './tls.js'
import { volumeSettings } from './volumes.js'

/** A server's settings, split so that the credentials reach the adapters and nothing else. */
export interface Site {
  readonly services: ClusterSettings
  readonly properties: Properties
  readonly secret: string
  readonly otlp: OtlpSettings | undefined
  /** About the properties that have no effect. */
  readonly warnings: readonly string[]
}

/** Variables override the file, which is `file` or else the one that MORAINE_SITE_FILE names, if any. */
export async function loadSite(file: string | undefined, environment: Environment): Promise<Site> {
  const path = file ?? environment.MORAINE_SITE_FILE
  const properties = await withSecrets(path ? await readPropertiesFile(path) : {}, propertiesOfEnvironment(environment))
  const configuration = new Configuration(properties)
  const client = clientSettings(properties)
  const volumes = volumeSettings(configuration, environment)
  const services: ClusterSettings = {
    ...client,
    journalReplicas: configuration.get('tserver.wal.replication'),
    etcd: {
      endpoints: required(configuration, 'instance.etcd.endpoints'),
      user: configuration.get('instance.etcd.user') || undefined,
      password: configuration.get('instance.etcd.password') || undefined,
    },
    ...volumes,
  }
  return {
    services: await secureCluster(services, configuration),
    properties: withoutSensitive(properties),
    secret: configuration.get('instance.secret'),
    otlp: otlpSettings(configuration),
    warnings: propertyWarnings(properties),
  }
}
