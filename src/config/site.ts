import type { Properties } from '../base/codec.js'
import type { ClusterSettings, S3Settings } from '../platform/cluster/settings.js'
import { clientSettings, required } from './client.js'
import { Configuration } from './configuration.js'
import { withoutSensitive } from './properties.js'
import { type Environment, propertiesOfEnvironment, readPropertiesFile } from './site-file.js'

/** A server's settings, split so that the credentials reach the adapters and nothing else. */
export interface Site {
  readonly services: ClusterSettings
  readonly properties: Properties
}

/** Variables override the file, which is `file` or else the one that MORAINE_SITE_FILE names, if any. */
export async function loadSite(file: string | undefined, environment: Environment): Promise<Site> {
  const path = file ?? environment.MORAINE_SITE_FILE
  const properties = { ...(path ? await readPropertiesFile(path) : {}), ...propertiesOfEnvironment(environment) }
  const configuration = new Configuration(properties)
  const client = clientSettings(properties)
  const volumes = required('instance.volumes', configuration.get('instance.volumes'))
  const services: ClusterSettings = {
    ...client,
    journalReplicas: configuration.get('tserver.wal.replication'),
    etcd: {
      endpoints: required('instance.etcd.endpoints', configuration.get('instance.etcd.endpoints')),
      user: configuration.get('instance.etcd.user') || undefined,
      password: configuration.get('instance.etcd.password') || undefined,
    },
    volumes,
    s3: volumes.some((volume) => volume.startsWith('s3:')) ? s3Settings(configuration) : undefined,
  }
  return { services, properties: withoutSensitive(properties) }
}

function s3Settings(configuration: Configuration): S3Settings {
  return {
    endpoint: required('instance.s3.endpoint', configuration.get('instance.s3.endpoint')),
    region: configuration.get('instance.s3.region'),
    accessKey: required('instance.s3.access.key', configuration.get('instance.s3.access.key')),
    secretKey: required('instance.s3.secret.key', configuration.get('instance.s3.secret.key')),
    sessionToken: configuration.get('instance.s3.session.token') || undefined,
  }
}
