import { createHash } from 'node:crypto'
import { setMaxListeners } from 'node:events'
import http, { type IncomingMessage } from 'node:http'
import https from 'node:https'
import { isIP } from 'node:net'
import { Client, type ClientOptions } from 'minio'
import { abortable, ignore } from '../../base/async.js'
import { MoraineError, throwIfAborted } from '../../base/errors.js'
import { misconfigured, type S3Settings, withoutCredentials } from '../cluster/settings.js'
import type { CounterName, Metrics } from '../metrics.js'
import type { Clock } from '../ports.js'
import { systemRandom } from '../system.js'
import { within } from '../time.js'
import { Backoff } from './backoff.js'
import { type Keys, TemporaryKeys } from './credentials.js'
import { S3Refusal, s3Error } from './errors.js'
import { Hedge } from './hedge.js'
import { elementOf } from './xml.js'

export interface BucketSettings extends S3Settings {
  readonly bucket: string
  /** How long a call keeps trying. */
  readonly retryMs?: number | undefined
  readonly metrics?: Metrics | undefined
}

export interface S3Request {
  readonly method: 'GET' | 'HEAD' | 'PUT' | 'POST' | 'DELETE'
  /** Empty for the bucket itself. */
  readonly key: string
  readonly query?: string
  readonly headers?: Readonly<Record<string, string>>
  readonly body?: Buffer
  readonly range?: { readonly offset: number; readonly length: number }
  /** Gives the server as much time as sending this many bytes would. */
  readonly workBytes?: number
}

export interface S3Answer {
  readonly status: number
  readonly headers: IncomingMessage['headers']
  readonly body: Buffer
}

type Call<T> = (client: Client) => Promise<T>

const RETRY_MS = 20_000
const ATTEMPT_TIMEOUT_MS = 10_000
/** An attempt gets a second more for every 256 kB that it moves. */
const BYTES_PER_MS_MIN = 256
const SOCKETS_MAX = 128
const IDLE_SOCKET_MS_MAX = 4000
const PART_BYTES: number = 8 * 1024 * 1024
/** Hashing this much holds up the event loop for a few milliseconds. */
const HASHED_BYTES_MAX: number = 1024 * 1024
const STALE_KEYS: readonly string[] = ['ExpiredToken', 'InvalidToken', 'TokenRefreshRequired', 'InvalidAccessKeyId']

/** Calls to one bucket, with the deadlines, retries and errors that the client lacks. */
export class Bucket {
  readonly name: string
  readonly service: string
  readonly clock: Clock
  readonly partBytes: number
  /** For each request that starts an object. */
  readonly encryptionHeaders: Readonly<Record<string, string>>
  readonly #options: ClientOptions
  readonly #agent: http.Agent
  readonly #keys: TemporaryKeys | undefined
  readonly #backoff: Backoff
  readonly #hedge: Hedge
  readonly #metrics: Metrics | undefined
  readonly #closing = new AbortController()

  constructor(settings: BucketSettings, clock: Clock) {
    const { bucket, tls, keySource, encryption, accessKey, secretKey, sessionToken, region = 'us-east-1' } = settings
    const { signal } = this.#closing
    setMaxListeners(0, signal)
    this.name = bucket
    this.service = `S3 at ${withoutCredentials(settings.endpoint)}`
    this.clock = clock
    this.partBytes = settings.partBytes ?? PART_BYTES
    this.encryptionHeaders = {
      ...(encryption && { 'x-amz-server-side-encryption': encryption.method }),
      ...(encryption?.keyId && { 'x-amz-server-side-encryption-aws-kms-key-id': encryption.keyId }),
    }
    this.#metrics = settings.metrics
    this.#backoff = new Backoff(clock, systemRandom, settings.retryMs ?? RETRY_MS, signal)
    this.#hedge = new Hedge(clock)
    this.#keys = keySource && new TemporaryKeys(keySource, tls, clock, signal)
    const { endPoint, port, useSSL } = addressOf(settings, this.service)
    const pool = { keepAlive: true, maxSockets: SOCKETS_MAX, timeout: IDLE_SOCKET_MS_MAX }
    this.#agent = useSSL
      ? new https.Agent({ ...pool, ca: tls?.ca, cert: tls?.certificate, key: tls?.key })
      : new http.Agent(pool)
    this.#options = {
      endPoint,
      port,
      useSSL,
      region,
      accessKey,
      secretKey,
      sessionToken,
      pathStyle: settings.addressing !== 'virtual-host',
      transportAgent: this.#agent,
      retryOptions: { disableRetry: true },
    }
  }

  uri(key: string): string {
    return `s3://${this.name}/${key}`
  }

  /** Repeats `call`, which must be idempotent and read its response to the end. */
  call<T>(key: string, call: Call<T>, sizeBytes = 0): Promise<T> {
    let attempts = 0
    return this.#backoff
      .run((isRetry) => {
        attempts++
        return this.#attempt(key, call, sizeBytes, isRetry && 's3Retries')
      })
      .catch((error: unknown) => {
        if (error instanceof S3Refusal) error.followsAttempt = attempts > 1
        throw error
      })
  }

  /** One plain request. The client's own uploads would resume strangers' uploads, and buffer up to 528 MiB a part. */
  async request(request: S3Request): Promise<S3Answer> {
    const { method, key, body, range, workBytes = body?.length ?? range?.length ?? 0 } = request
    const send = await this.#prepare(request)
    if (method !== 'GET' && method !== 'HEAD') return this.call(key, send, workBytes)
    // A store that is failing gets no second copies.
    return this.#backoff.run((isRetry) =>
      isRetry
        ? this.#attempt(key, send, workBytes, 's3Retries')
        : this.#hedge.run(workBytes, (signal, isHedge) =>
            this.#attempt(key, send, workBytes, isHedge && 's3Hedges', signal),
          ),
    )
  }

  /** For a request that may still fail after its status 200 has been sent. Gives the answer's top element. */
  async requestResult<T>(request: S3Request, element: string): Promise<T> {
    const send = await this.#prepare(request)
    const call = async (client: Client): Promise<T> => {
      const { body } = await send(client)
      const result = elementOf<T>(body, element)
      if (result === undefined) throw elementOf(body, 'Error') ?? new Error('The answer was cut short')
      return result
    }
    return this.call(request.key, call, request.workBytes)
  }

  close(): void {
    this.#closing.abort(new MoraineError('CLOSED', `The connection to ${this.service} is closed`))
    this.#agent.destroy()
  }

  async #prepare({ method, key, query, body, range, headers: given }: S3Request): Promise<Call<S3Answer>> {
    const { useSSL } = this.#options
    const headers = { ...given }
    if (range) headers.range = `bytes=${range.offset}-${range.offset + range.length - 1}`
    // Over plain HTTP the signature covers the body. A batch of deletes needs its MD5 either way.
    if (body && (useSSL || method === 'POST')) headers['content-md5'] = await this.#hash('md5', body, 'base64')
    const sha256 = body && !useSSL ? await this.#hash('sha256', body, 'hex') : ''
    if (body) headers['content-length'] = String(body.length)
    return async (client) => {
      const target = { method, bucketName: this.name, objectName: key || undefined, query, headers: { ...headers } }
      const response = await (body
        ? client.makeRequestStreamAsync(target, body, sha256, [200, 204], '')
        : client.makeRequestAsync(target, '', [200, 204, 206]))
      const answer = { status: response.statusCode ?? 0, headers: response.headers, body: await bodyOf(response) }
      if (method === 'GET') this.#metrics?.add('s3BytesRead', answer.body.length)
      if (method === 'PUT' && body) this.#metrics?.add('s3BytesWritten', body.length)
      return answer
    }
  }

  async #hash(algorithm: string, body: Buffer, encoding: 'hex' | 'base64'): Promise<string> {
    const hash = createHash(algorithm)
    for (let at = 0; at < body.length; at += HASHED_BYTES_MAX) {
      if (at > 0) await this.clock.yield()
      hash.update(body.subarray(at, at + HASHED_BYTES_MAX))
    }
    return hash.digest(encoding)
  }

  /** The client cannot cancel a call, so each attempt has a client of its own, whose transport can. */
  async #attempt<T>(
    key: string,
    call: Call<T>,
    sizeBytes: number,
    countAs: CounterName | false,
    signal?: AbortSignal,
  ): Promise<T> {
    const keys = await this.#keys?.get()
    throwIfAborted(this.#closing.signal)
    throwIfAborted(signal)
    if (countAs) this.#metrics?.add(countAs)
    const timeoutMs = ATTEMPT_TIMEOUT_MS + Math.ceil(sizeBytes / BYTES_PER_MS_MIN)
    const requests: http.ClientRequest[] = []
    let latest: IncomingMessage | undefined
    const request = (options: http.RequestOptions, onResponse: (response: IncomingMessage) => void): unknown => {
      this.#metrics?.add(counterOf(options))
      const sent = (this.#options.useSSL ? https : http).request(options, (response) => {
        latest = response
        onResponse(response)
      })
      requests.push(sent)
      return sent
    }
    try {
      const client = new Client({ ...this.#options, ...keys, transport: { request: request as typeof http.request } })
      const calling = call(client).catch(async (error: unknown) => {
        throw (await unreadError(latest)) ?? error
      })
      return await within(this.clock, timeoutMs, abortable(calling, signal), () => {
        throw new MoraineError('TIMEOUT', `${this.service} did not answer for ${this.uri(key)} within ${timeoutMs} ms`)
      })
    } catch (error) {
      // This also frees the responses that the client leaves unread.
      for (const sent of requests) sent.destroy()
      throw this.#renewingOn(s3Error(`${this.service} failed on ${this.uri(key)}`, latest, error), keys)
    }
  }

  /** Temporary keys can end early, and new ones can take a moment to be known everywhere. */
  #renewingOn(error: MoraineError, keys: Keys | undefined): MoraineError {
    if (!keys || !(error instanceof S3Refusal) || !STALE_KEYS.includes(error.s3Code)) return error
    this.#keys?.discard(keys)
    return new S3Refusal('UNAVAILABLE', error.message, { cause: error })
  }
}

export async function bodyOf(response: IncomingMessage): Promise<Buffer> {
  const chunks: Buffer[] = []
  for await (const chunk of response) chunks.push(chunk)
  return Buffer.concat(chunks)
}

/** For the statuses that it would retry, the client throws without reading S3's own account. */
async function unreadError(response: IncomingMessage | undefined): Promise<unknown> {
  if (!response || response.statusCode! < 400 || response.readableDidRead) return undefined
  return bodyOf(response)
    .then((body) => elementOf(body, 'Error'))
    .catch(ignore)
}

function addressOf(
  { bucket, endpoint, tls, addressing }: BucketSettings,
  service: string,
): { endPoint: string; port: number; useSSL: boolean } {
  if (!/^[a-z0-9][a-z0-9.-]{1,61}[a-z0-9]$/.test(bucket))
    throw misconfigured(`${JSON.stringify(bucket)} is not the name of an S3 bucket`)
  if (!/^https?:\/\/[^/@?#]+\/?$/.test(endpoint) || !URL.canParse(endpoint))
    throw misconfigured(`The address of ${service} must have the form http://host:port or https://host:port`)
  const url = new URL(endpoint)
  const useSSL = url.protocol === 'https:'
  const endPoint = url.hostname.replace(/^\[|\]$/g, '')
  if (tls && !useSSL) throw misconfigured(`${service} has TLS settings, so its address must start with https://`)
  if (addressing === 'virtual-host' && isIP(endPoint))
    throw misconfigured(`${service} has no host name, so virtual-host addressing cannot work`)
  return { endPoint, port: Number(url.port), useSSL }
}

/** By what clouds charge for it. */
function counterOf({ method, path }: http.RequestOptions): CounterName {
  const query = path?.split('?')[1]
  if (method === 'DELETE' || query === 'delete') return 's3Deletes'
  if (method === 'GET' || method === 'HEAD') return query ? 's3Lists' : 's3Reads'
  return 's3Writes'
}
