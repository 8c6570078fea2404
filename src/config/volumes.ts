import { misconfigured, type S3Settings, type VolumeSettings } from '../platform/cluster/settings.js'
import { parseReplacements } from '../platform/cluster/volume-replacements.js'
import type { Configuration } from './configuration.js'
import { required } from './required.js'

export function volumeSettings(
  configuration: Configuration,
  volumes: readonly string[] = required(configuration, 'instance.volumes'),
): VolumeSettings {
  const buckets = Object.fromEntries(configuration.get('instance.s3.buckets').map(bucketSettings))
  const needsDefault = volumes.some((uri) => uri.startsWith('s3://') && !Object.hasOwn(buckets, uri.split('/')[2]!))
  return {
    volumes,
    buckets,
    s3: needsDefault ? s3Settings(configuration) : undefined,
    replacements: parseReplacements(configuration.get('instance.volumes.replacements')),
  }
}

function s3Settings(configuration: Configuration): S3Settings {
  return {
    endpoint: required(configuration, 'instance.s3.endpoint'),
    region: configuration.get('instance.s3.region'),
    accessKey: required(configuration, 'instance.s3.access.key'),
    secretKey: required(configuration, 'instance.s3.secret.key'),
    sessionToken: configuration.get('instance.s3.session.token') || undefined,
  }
}

/** The error never shows the item, which holds a secret. */
function bucketSettings(item: string, at: number): [bucket: string, S3Settings] {
  try {
    const { protocol, origin, username, password, pathname, searchParams } = new URL(item)
    if (/^https?:$/.test(protocol) && username && password && /^\/[^/]+$/.test(pathname)) {
      const keys = { accessKey: decodeURIComponent(username), secretKey: decodeURIComponent(password) }
      return [pathname.slice(1), { endpoint: origin, region: searchParams.get('region') ?? undefined, ...keys }]
    }
  } catch {}
  throw misconfigured(`Item ${at + 1} of instance.s3.buckets is not of the form https://ACCESS:SECRET@host/BUCKET`)
}
