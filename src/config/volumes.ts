import { type KeySource, misconfigured, type S3Settings, type VolumeSettings } from '../platform/cluster/settings.js'
import { isInS3, parseReplacements } from '../platform/cluster/volume-replacements.js'
import { checkProperty } from './check-property.js'
import { Configuration } from './configuration.js'
import { required } from './required.js'
import type { Environment } from './site-file.js'

const PART_BYTES_MIN: number = 5 * 2 ** 20
const PART_BYTES_MAX: number = 2 ** 30
/** An item of `instance.s3.buckets` may give these settings its own values, without their `instance.s3.`. */
const BUCKET_OPTIONS: readonly string[] = ['addressing', 'encryption', 'encryption.key']
const MACHINE_METADATA = 'http://169.254.169.254'
const CONTAINER_METADATA = 'http://169.254.170.2'

export function volumeSettings(
  configuration: Configuration,
  environment: Environment,
  volumes: readonly string[] = required(configuration, 'instance.volumes'),
): VolumeSettings {
  const items = configuration.get('instance.s3.buckets')
  const buckets = Object.fromEntries(items.map((item, at) => bucketSettings(item, at, configuration, environment)))
  const needsDefault = volumes.some((uri) => isInS3(uri) && !Object.hasOwn(buckets, uri.split('/')[2]!))
  return {
    volumes,
    buckets,
    s3: needsDefault ? s3Settings(configuration, environment) : undefined,
    replacements: parseReplacements(configuration.get('instance.volumes.replacements')),
  }
}

function s3Settings(configuration: Configuration, environment: Environment): S3Settings {
  const endpoint = required(configuration, 'instance.s3.endpoint')
  const shared = { endpoint, region: configuration.get('instance.s3.region'), ...requestSettings(configuration) }
  const keySource = keySourceOf(configuration, environment)
  if (keySource) return { ...shared, keySource }
  return {
    ...shared,
    accessKey: required(configuration, 'instance.s3.access.key'),
    secretKey: required(configuration, 'instance.s3.secret.key'),
    sessionToken: configuration.get('instance.s3.session.token') || undefined,
  }
}

function requestSettings(configuration: Configuration): Pick<S3Settings, 'addressing' | 'encryption' | 'partBytes'> {
  const method = configuration.get('instance.s3.encryption')
  const keyId = configuration.get('instance.s3.encryption.key') || undefined
  const partBytes = configuration.get('instance.s3.part.size')
  if (keyId && !method.startsWith('aws:kms'))
    throw misconfigured('instance.s3.encryption.key needs instance.s3.encryption=aws:kms')
  if (partBytes < PART_BYTES_MIN || partBytes > PART_BYTES_MAX)
    throw misconfigured('instance.s3.part.size must be from 5M to 1G')
  const encryption = method === 'none' ? undefined : { method, keyId }
  return { addressing: configuration.get('instance.s3.addressing'), encryption, partBytes }
}

/** The variables are those that clouds set. None has any effect unless the setting asks for it. */
function keySourceOf(configuration: Configuration, environment: Environment): KeySource | undefined {
  const kind = configuration.get('instance.s3.credentials')
  const given = configuration.get('instance.s3.credentials.endpoint')
  if (kind === 'keys') return undefined
  if (kind === 'web-identity') {
    const { AWS_WEB_IDENTITY_TOKEN_FILE: tokenFile, AWS_ROLE_ARN: role, AWS_ROLE_SESSION_NAME: name } = environment
    if (!tokenFile) throw misconfigured('A web identity for S3 needs the variable AWS_WEB_IDENTITY_TOKEN_FILE')
    const region = environment.AWS_REGION || configuration.get('instance.s3.region')
    const endpoint = given || `https://sts.${region}.amazonaws.com${region.startsWith('cn-') ? '.cn' : ''}`
    return { kind, endpoint, tokenFile, role, sessionName: name || 'moraine' }
  }
  const { AWS_CONTAINER_CREDENTIALS_RELATIVE_URI: path, AWS_CONTAINER_CREDENTIALS_FULL_URI: uri } = environment
  const endpoint = path ? (given || CONTAINER_METADATA).replace(/\/$/, '') + path : uri && (given || uri)
  if (!endpoint)
    return { kind: 'machine', endpoint: given || environment.AWS_EC2_METADATA_SERVICE_ENDPOINT || MACHINE_METADATA }
  const { AWS_CONTAINER_AUTHORIZATION_TOKEN: token, AWS_CONTAINER_AUTHORIZATION_TOKEN_FILE: tokenFile } = environment
  return { kind: 'container', endpoint, token, tokenFile }
}

function bucketSettings(
  item: string,
  at: number,
  configuration: Configuration,
  environment: Environment,
): [bucket: string, S3Settings] {
  const { url, keys } = parseBucketItem(item) ?? {}
  const keySource = url && !keys ? keySourceOf(configuration, environment) : undefined
  // The error never shows the item, which holds a secret.
  if (!url || !(keys || keySource))
    throw misconfigured(`Item ${at + 1} of instance.s3.buckets is not of the form https://ACCESS:SECRET@host/BUCKET`)
  const { origin, pathname, searchParams } = url
  // The site's key means nothing to a bucket that is encrypted in another way.
  const own: Record<string, string> = searchParams.has('encryption') ? { 'instance.s3.encryption.key': '' } : {}
  for (const [option, value] of searchParams) {
    if (!BUCKET_OPTIONS.includes(option)) continue
    checkProperty(`instance.s3.${option}`, value, 'site')
    own[`instance.s3.${option}`] = value
  }
  const requests = requestSettings(new Configuration({ ...configuration.properties, ...own }))
  const region = searchParams.get('region') ?? undefined
  return [pathname.slice(1), { endpoint: origin, region, ...requests, ...keys, keySource }]
}

function parseBucketItem(item: string): { url: URL; keys?: { accessKey: string; secretKey: string } } | undefined {
  try {
    const url = new URL(item)
    const { protocol, username, password, pathname } = url
    if (!/^https?:$/.test(protocol) || !/^\/[^/]+$/.test(pathname) || !username !== !password) return undefined
    if (!username) return { url }
    return { url, keys: { accessKey: decodeURIComponent(username), secretKey: decodeURIComponent(password) } }
  } catch {
    return undefined
  }
}
