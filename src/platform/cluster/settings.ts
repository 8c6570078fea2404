import { MoraineError } from '../../base/errors.js'

/** PEM text. Giving this at all, even empty, makes TLS mandatory. Without `ca`, the system's authorities count. */
export interface TlsSettings {
  readonly ca?: string | undefined
  readonly certificate?: string | undefined
  readonly key?: string | undefined
}

export interface NatsSettings {
  /** Such as `nats://host:4222`. */
  readonly servers: readonly string[]
  readonly user?: string | undefined
  readonly password?: string | undefined
  readonly token?: string | undefined
  /** The contents of a `.creds` file. */
  readonly credentials?: string | undefined
  /** Where this identity's replies arrive, such as `_INBOX_alice`. It starts with `_INBOX`, which is the default. */
  readonly inboxPrefix?: string | undefined
  /** The JetStream domain that holds the logs. */
  readonly domain?: string | undefined
  /** The `max_bytes` of each log's stream. */
  readonly logBytesMax?: number | undefined
  /** The servers start TLS before they greet. It makes TLS mandatory. */
  readonly handshakeFirst?: boolean | undefined
  readonly tls?: TlsSettings | undefined
}

export interface EtcdSettings {
  /** Such as `http://host:2379`. */
  readonly endpoints: readonly string[]
  readonly user?: string | undefined
  readonly password?: string | undefined
  readonly tls?: TlsSettings | undefined
}

/** Where temporary S3 keys come from. */
export type KeySource = { readonly endpoint: string } & (
  | { readonly kind: 'machine' }
  | { readonly kind: 'container'; readonly token?: string | undefined; readonly tokenFile?: string | undefined }
  | {
      readonly kind: 'web-identity'
      readonly tokenFile: string
      readonly role: string | undefined
      readonly sessionName: string
    }
)

export interface S3Settings {
  /** Such as `https://host:9000`. */
  readonly endpoint: string
  /** Default: `us-east-1`. */
  readonly region?: string | undefined
  /** Both are needed, unless there is a `keySource`. */
  readonly accessKey?: string | undefined
  readonly secretKey?: string | undefined
  readonly sessionToken?: string | undefined
  readonly keySource?: KeySource | undefined
  /** Default: `path`. */
  readonly addressing?: 'path' | 'virtual-host' | undefined
  /** What the server is asked to encrypt new files with. */
  readonly encryption?: { readonly method: string; readonly keyId?: string | undefined } | undefined
  /** Default: 8 MiB. */
  readonly partBytes?: number | undefined
  readonly tls?: TlsSettings | undefined
}

export interface VolumeSettings {
  /** Root URIs: `s3://bucket/prefix` or `file:///folder`. */
  readonly volumes: readonly string[]
  /** For every bucket that `buckets` does not name. */
  readonly s3?: S3Settings | undefined
  readonly buckets?: Readonly<Record<string, S3Settings>> | undefined
  /** Roots that have moved, each with the URI inside `volumes` at which its files are now. */
  readonly replacements?: ReadonlyArray<readonly [old: string, current: string]> | undefined
}

export interface ClusterSettings extends VolumeSettings {
  readonly instance: string
  readonly nats: NatsSettings
  /** How many NATS servers hold each log. Default: 1. */
  readonly journalReplicas?: number | undefined
  readonly etcd: EtcdSettings
}

/** The name becomes part of subjects, keys and stream names. */
export function checkInstanceName(instance: string): void {
  if (/^[\w-]{1,64}$/.test(instance)) return
  throw misconfigured(`The instance name ${JSON.stringify(instance)} is not 1 to 64 letters, digits, _ and -`)
}

export function misconfigured(message: string, cause?: unknown): MoraineError {
  return new MoraineError('MISCONFIGURED', message, { cause })
}

/** An address fit for messages. */
export function withoutCredentials(address: string): string {
  return address.replace(/^(\w+:\/\/)?.*@/, '$1')
}

/** Whether a client library's message tells of a failed TLS handshake, which no retry mends. */
export function isTlsFailure(message: string): boolean {
  return /certificate|SSL routines|altnames/i.test(message)
}
