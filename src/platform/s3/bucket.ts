import { createHash } from 'node:crypto'
import http, { type IncomingMessage } from 'node:http'
import https from 'node:https'
import { Client, type ClientOptions } from 'minio'
import { type ErrorCode, MoraineError, messageOf } from '../../base/errors.js'
import { isTlsFailure, misconfigured, type S3Settings, withoutCredentials } from '../cluster/settings.js'
import type { Clock } from '../ports.js'
import { retry } from '../retry.js'
import { within } from '../time.js'

export interface BucketSettings extends S3Settings {
  readonly bucket: string
  /** How long a call keeps trying. */
  readonly retryMs?: number
}

export interface S3Request {
  readonly method: 'GET' | 'HEAD' | 'PUT' | 'DELETE'
  readonly key: string
  readonly query?: string
  readonly body?: Buffer
  readonly range?: { readonly offset: number; readonly length: number }
}

export interface S3Answer {
  readonly status: number
  readonly headers: IncomingMessage['headers']
  readonly body: Buffer
}

const RETRY_MS = 20_000
const ATTEMPT_TIMEOUT_MS = 10_000
/** An attempt gets a second more for every 256 kB that it moves. */
const BYTES_PER_MS_MIN = 256
const SOCKETS_MAX = 64
const IDLE_SOCKET_MS_MAX = 4000

/** By S3's name for the error. Any other is worth a retry, unless its status blames the request. */
const CODES: ReadonlyMap<string, ErrorCode> = new Map([
  ['NoSuchKey', 'NOT_FOUND'],
  ['NotFound', 'NOT_FOUND'],
  ['NoSuchUpload', 'CLOSED'],
  ['InvalidRange', 'CORRUPT'],
  ['NoSuchBucket', 'MISCONFIGURED'],
  // These three come with the status 400.
  ['AuthorizationHeaderMalformed', 'MISCONFIGURED'],
  ['ExpiredToken', 'MISCONFIGURED'],
  ['InvalidToken', 'MISCONFIGURED'],
  ['QuotaExceeded', 'STORAGE_FULL'],
  ['InsufficientCapacity', 'STORAGE_FULL'],
  ['XMinioStorageFull', 'STORAGE_FULL'],
  ['XMinioAdminBucketQuotaExceeded', 'STORAGE_FULL'],
  ['RequestTimeout', 'UNAVAILABLE'],
  ['BadDigest', 'UNAVAILABLE'],
  ['IncompleteBody', 'UNAVAILABLE'],
])

/** Calls to one bucket, with the deadlines, retries and errors that the client lacks. */
export class Bucket {
  readonly name: string
  readonly service: string
  readonly #clock: Clock
  readonly #retryMs: number
  readonly #options: ClientOptions
  readonly #agent: http.Agent
  #closed = false

  constructor(settings: BucketSettings, clock: Clock) {
    const { bucket, tls, accessKey, secretKey, sessionToken, region = 'us-east-1' } = settings
    this.name = bucket
    this.service = `S3 at ${withoutCredentials(settings.endpoint)}`
    this.#clock = clock
    this.#retryMs = settings.retryMs ?? RETRY_MS
    if (!/^[a-z0-9][a-z0-9.-]{1,61}[a-z0-9]$/.test(bucket)) {
      throw misconfigured(`${JSON.stringify(bucket)} is not the name of an S3 bucket`)
    }
    if (!/^https?:\/\/[^/@?#]+\/?$/.test(settings.endpoint) || !URL.canParse(settings.endpoint)) {
      throw misconfigured(`The address of ${this.service} must have the form http://host:port or https://host:port`)
    }
    const url = new URL(settings.endpoint)
    const useSSL = url.protocol === 'https:'
    if (tls && !useSSL) throw misconfigured(`${this.service} has TLS settings, so its address must start with https://`)
    const pool = { keepAlive: true, maxSockets: SOCKETS_MAX, timeout: IDLE_SOCKET_MS_MAX }
    this.#agent = useSSL
      ? new https.Agent({ ...pool, ca: tls?.ca, cert: tls?.certificate, key: tls?.key })
      : new http.Agent(pool)
    this.#options = {
      endPoint: url.hostname.replace(/^\[|\]$/g, ''),
      port: Number(url.port),
      useSSL,
      region,
      accessKey,
      secretKey,
      sessionToken,
      transportAgent: this.#agent,
      retryOptions: { disableRetry: true },
    }
  }

  uri(key: string): string {
    return `s3://${this.name}/${key}`
  }

  /** Repeats `call`, which must be idempotent and read its response to the end. */
  call<T>(key: string, call: (client: Client) => Promise<T>, sizeBytes = 0): Promise<T> {
    const timeoutMs = ATTEMPT_TIMEOUT_MS + Math.ceil(sizeBytes / BYTES_PER_MS_MIN)
    return retry(this.#clock, { timeoutMs: this.#retryMs }, () => this.#attempt(key, timeoutMs, call))
  }

  /** One plain request. The client's own uploads would resume strangers' uploads, and buffer up to 528 MiB a part. */
  request({ method, key, query, body, range }: S3Request): Promise<S3Answer> {
    const headers: Record<string, string> = {}
    if (range) headers.range = `bytes=${range.offset}-${range.offset + range.length - 1}`
    // Over plain HTTP the signature covers the body.
    if (body && this.#options.useSSL) headers['content-md5'] = createHash('md5').update(body).digest('base64')
    const send = async (client: Client): Promise<S3Answer> => {
      const target = { method, bucketName: this.name, objectName: key, query, headers }
      const response = await client.makeRequestAsync(target, body ?? '', [200, 204, 206])
      return { status: response.statusCode ?? 0, headers: response.headers, body: await bodyOf(response) }
    }
    return this.call(key, send, body?.length ?? range?.length)
  }

  close(): void {
    this.#closed = true
    this.#agent.destroy()
  }

  /** The client cannot cancel a call, so each attempt has a client of its own, whose transport can. */
  async #attempt<T>(key: string, timeoutMs: number, call: (client: Client) => Promise<T>): Promise<T> {
    if (this.#closed) throw new MoraineError('CLOSED', `The connection to ${this.service} is closed`)
    const requests: http.ClientRequest[] = []
    let status = 0
    const request = (options: http.RequestOptions, onResponse: (response: IncomingMessage) => void): unknown => {
      const sent = (this.#options.useSSL ? https : http).request(options, (response) => {
        status = response.statusCode ?? 0
        onResponse(response)
      })
      requests.push(sent)
      return sent
    }
    try {
      const client = new Client({ ...this.#options, transport: { request: request as typeof http.request } })
      return await within(this.#clock, timeoutMs, call(client), () => {
        throw new MoraineError('TIMEOUT', `${this.service} did not answer for ${this.uri(key)} within ${timeoutMs} ms`)
      })
    } catch (error) {
      // This also frees the responses that the client leaves unread.
      for (const sent of requests) sent.destroy()
      throw this.#error(key, status, error)
    }
  }

  #error(key: string, status: number, cause: unknown): MoraineError {
    if (cause instanceof MoraineError) return cause
    // An error in the body of a 200 arrives as a bare object.
    const { code, Code, Message } = (cause ?? {}) as { code?: string; Code?: string; Message?: string }
    const name = code ?? Code ?? ''
    const text = [name, Message ?? messageOf(cause), status > 0 && `(status ${status})`].filter(Boolean).join(' ')
    const message = `${this.service} failed on ${this.uri(key)}: ${text}`
    return new MoraineError(CODES.get(name) ?? codeOfStatus(status, text), message, { cause })
  }
}

export async function bodyOf(response: IncomingMessage): Promise<Buffer> {
  const chunks: Buffer[] = []
  for await (const chunk of response) chunks.push(chunk)
  return Buffer.concat(chunks)
}

function codeOfStatus(status: number, text: string): ErrorCode {
  if (status === 0) return isTlsFailure(text) || text.includes('Invalid') ? 'MISCONFIGURED' : 'UNAVAILABLE'
  if (status < 300 || status >= 500 || [408, 409, 429, 499].includes(status)) return 'UNAVAILABLE'
  return status < 400 || status === 401 || status === 403 ? 'MISCONFIGURED' : 'IO_ERROR'
}
