// Temporary keys from a cloud. The providers of the `minio` package have no deadlines, cannot be given another token
// service, and misread the answers of containers and machines.
import { readFile } from 'node:fs/promises'
import http, { type IncomingMessage } from 'node:http'
import https from 'node:https'
import { buffer } from 'node:stream/consumers'
import { ignore } from '../../base/async.js'
import { MoraineError, messageOf } from '../../base/errors.js'
import { type KeySource, misconfigured, type TlsSettings, withoutCredentials } from '../cluster/settings.js'
import type { Clock } from '../ports.js'
import { elementOf } from './xml.js'

const REQUEST_TIMEOUT_MS = 5000
/** New keys are fetched this long before the old ones end, or halfway through a shorter life. */
const MARGIN_MS: number = 5 * 60_000
/** While the old keys still work, their source is asked no more often than this. */
const RENEWAL_INTERVAL_MS_MIN = 1000

export interface Keys {
  readonly accessKey: string
  readonly secretKey: string
  readonly sessionToken?: string | undefined
}

interface Grant {
  readonly AccessKeyId?: string
  readonly SecretAccessKey?: string
  readonly Token?: string
  readonly SessionToken?: string
  readonly Expiration?: string
}

interface Reply {
  readonly body: Buffer
  /** On the source's own clock, if it says. */
  readonly sentAt: number
}

/** Renews keys before they end, without holding up a request. Only monotonic time decides when. */
export class TemporaryKeys {
  readonly #source: KeySource
  readonly #tls: TlsSettings | undefined
  readonly #clock: Clock
  readonly #signal: AbortSignal
  #held: { readonly keys: Keys; readonly endsAt: number; renewAt: number } | undefined
  #renewing: Promise<Keys> | undefined

  constructor(source: KeySource, tls: TlsSettings | undefined, clock: Clock, signal: AbortSignal) {
    if (!/^https?:\/\//.test(source.endpoint) || !URL.canParse(source.endpoint))
      throw misconfigured(`The source of S3 keys, ${withoutCredentials(source.endpoint)}, is no HTTP address`)
    this.#source = source
    this.#tls = tls
    this.#clock = clock
    this.#signal = signal
  }

  async get(): Promise<Keys> {
    const held = this.#held
    const now = this.#clock.monotonic()
    if (!held || now >= held.endsAt) return this.#renew()
    if (now >= held.renewAt) {
      held.renewAt = now + Math.max(RENEWAL_INTERVAL_MS_MIN, (held.endsAt - now) / 16)
      this.#renew().catch(ignore)
    }
    return held.keys
  }

  /** S3 has refused these keys before their time. */
  discard(keys: Keys): void {
    if (this.#held?.keys === keys) this.#held = undefined
  }

  #renew(): Promise<Keys> {
    this.#renewing ??= this.#fetch().finally(() => {
      this.#renewing = undefined
    })
    return this.#renewing
  }

  async #fetch(): Promise<Keys> {
    const askedAt = this.#clock.monotonic()
    const { body, sentAt } = await this.#askSource()
    const grant = this.#source.kind === 'web-identity' ? grantInXml(body) : grantInJson(body)
    const lifeMs = Date.parse(grant?.Expiration ?? '') - sentAt
    if (!grant?.AccessKeyId || !grant.SecretAccessKey || Number.isNaN(lifeMs))
      throw this.#failure('UNAVAILABLE', 'its answer holds none')
    const keys = {
      accessKey: grant.AccessKeyId,
      secretKey: grant.SecretAccessKey,
      sessionToken: grant.SessionToken ?? grant.Token,
    }
    // A source in trouble hands out ended keys, which S3 may still honour.
    const endsAt = askedAt + Math.max(lifeMs, RENEWAL_INTERVAL_MS_MIN)
    this.#held = { keys, endsAt, renewAt: endsAt - Math.min(MARGIN_MS, Math.max(0, lifeMs) / 2) }
    return keys
  }

  async #askSource(): Promise<Reply> {
    const source = this.#source
    if (source.kind === 'web-identity') {
      const form = new URLSearchParams({
        Action: 'AssumeRoleWithWebIdentity',
        Version: '2011-06-15',
        ...(source.role && { RoleArn: source.role }),
        RoleSessionName: source.sessionName,
        WebIdentityToken: await this.#tokenIn(source.tokenFile),
      })
      return this.#send('POST', '', { 'content-type': 'application/x-www-form-urlencoded' }, form.toString())
    }
    if (source.kind === 'container') {
      const authorization = source.tokenFile ? await this.#tokenIn(source.tokenFile) : source.token
      return this.#send('GET', '', authorization ? { authorization } : {})
    }
    const session = await this.#send('PUT', '/latest/api/token', { 'x-aws-ec2-metadata-token-ttl-seconds': '60' })
    const headers = { 'x-aws-ec2-metadata-token': session.body.toString() }
    const roles = '/latest/meta-data/iam/security-credentials/'
    const [role = ''] = (await this.#send('GET', roles, headers)).body.toString().split(/\r?\n/)
    return this.#send('GET', roles + role, headers)
  }

  /** It is read anew each time, since the platform replaces it. */
  async #tokenIn(file: string): Promise<string> {
    try {
      return (await readFile(file, 'utf8')).trim()
    } catch (error) {
      throw this.#failure('MISCONFIGURED', `the token cannot be read (${messageOf(error)})`)
    }
  }

  async #send(method: string, path: string, headers: Record<string, string>, body = ''): Promise<Reply> {
    const url = new URL(path, this.#source.endpoint)
    const { ca, certificate: cert, key } = this.#tls ?? {}
    let cancel = ignore
    let response: IncomingMessage
    let answer: Buffer
    try {
      response = await new Promise<IncomingMessage>((resolve, reject) => {
        const options = { method, headers, agent: false, signal: this.#signal, ca, cert, key }
        const sent = (url.protocol === 'https:' ? https : http).request(url, options, resolve).on('error', reject)
        cancel = this.#clock.after(REQUEST_TIMEOUT_MS, () => sent.destroy(new Error('it does not answer')))
        sent.end(body)
      })
      answer = await buffer(response)
    } catch (error) {
      throw this.#failure('UNAVAILABLE', messageOf(error))
    } finally {
      cancel()
    }
    const status = response.statusCode ?? 0
    if (status === 200) return { body: answer, sentAt: Date.parse(response.headers.date ?? '') || this.#clock.now() }
    // The rest of the answer may quote the token.
    const [, code = ''] = /<Code>(\w+)<\/Code>/.exec(answer.toString()) ?? []
    const passes = status >= 500 || status === 429 || /Throttl|IDPCommunicationError/.test(code)
    throw this.#failure(passes ? 'UNAVAILABLE' : 'MISCONFIGURED', `${code} (status ${status})`.trim())
  }

  #failure(code: 'UNAVAILABLE' | 'MISCONFIGURED', why: string): MoraineError {
    return new MoraineError(code, `Cannot get S3 keys from ${new URL(this.#source.endpoint).origin}: ${why}`)
  }
}

function grantInXml(body: Buffer): Grant | undefined {
  type Answer = { readonly AssumeRoleWithWebIdentityResult?: { readonly Credentials?: Record<string, unknown> } }
  const { Credentials = {} } =
    elementOf<Answer>(body, 'AssumeRoleWithWebIdentityResponse')?.AssumeRoleWithWebIdentityResult ?? {}
  return Object.fromEntries(Object.entries(Credentials).map(([name, value]) => [name, String(value).trim()]))
}

function grantInJson(body: Buffer): Grant | undefined {
  try {
    return JSON.parse(body.toString())
  } catch {
    return undefined
  }
}
