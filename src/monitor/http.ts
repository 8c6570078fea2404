// The monitor's answers over HTTP.
import { readFile } from 'node:fs/promises'
import type { IncomingMessage, OutgoingHttpHeaders, RequestListener } from 'node:http'
import { promisify } from 'node:util'
import { gzip } from 'node:zlib'
import * as Schema from 'effect/Schema'
import { type ErrorCode, invalidArgument, MoraineError, toMoraineError } from '../base/errors.js'
import { moraineVersion } from '../base/version.js'
import { type Exposure, isKnownHost } from './access.js'
import type { Observer } from './observer.js'
import { answer, statusOf } from './routes.js'
import type { Sessions } from './sessions.js'

/** The built page, whether this file runs from src/ or from dist/. */
const PAGE = new URL('../../dist/monitor/page/', import.meta.url)
const ASSETS = [
  ['/', 'index.html', 'text/html'],
  ['/main.js', 'main.js', 'text/javascript'],
  ['/style.css', 'style.css', 'text/css'],
  ['/icon.svg', 'icon.svg', 'image/svg+xml'],
] as const
/** Where Accumulo's manual sends the operator. */
const OLD_PATHS: readonly string[] = ['/status', '/monitor']
const LOGIN = '/api/login'
const LOGOUT = '/api/logout'
const STATUS = '/api/status'
/** What people and scripts ask for, beside the routes of ./routes.ts. */
export const FIXED_ROUTES: readonly string[] = [
  ...['/', ...OLD_PATHS, STATUS].map((path) => `GET ${path}`),
  ...[LOGIN, LOGOUT].map((path) => `POST ${path}`),
]
const HEADERS: OutgoingHttpHeaders = {
  'content-security-policy':
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'",
  'cross-origin-resource-policy': 'same-origin',
  'x-content-type-options': 'nosniff',
  'referrer-policy': 'no-referrer',
  'cache-control': 'no-store',
}
const HTTP_STATUS: Partial<Record<ErrorCode, number>> = {
  INVALID_ARGUMENT: 400,
  BAD_CREDENTIALS: 401,
  PERMISSION_DENIED: 403,
  NOT_FOUND: 404,
  TABLE_NOT_FOUND: 404,
  BUSY: 429,
  INTERNAL: 500,
}
const LOGIN_BYTES_MAX = 8192
const COMPRESS_FROM_LENGTH = 16_384
const Login = Schema.fromJsonString(Schema.Struct({ user: Schema.String, password: Schema.String }))

interface Reply {
  readonly status: number
  readonly body: string
  readonly type?: string
  readonly headers?: OutgoingHttpHeaders
}

function refusal(status: number, error: string): Reply {
  return { status, body: JSON.stringify({ error }) }
}

async function readAssets(): Promise<Map<string, Reply>> {
  const assets = new Map<string, Reply>(
    OLD_PATHS.map((path) => [path, { status: 302, body: '{}', headers: { location: './' } }]),
  )
  for (const [path, file, type] of ASSETS) {
    const body = await readFile(new URL(file, PAGE), 'utf8').catch((cause: unknown) => {
      throw new MoraineError('MISCONFIGURED', `The monitor's page is not built. Run "npm run build".`, { cause })
    })
    assets.set(path, { status: 200, body, type })
  }
  return assets
}

async function readLogin(request: IncomingMessage): Promise<typeof Login.Type> {
  if (!(Number(request.headers['content-length']) <= LOGIN_BYTES_MAX))
    throw invalidArgument(`A login must state its length, of at most ${LOGIN_BYTES_MAX} bytes`)
  const text = Buffer.concat(await request.toArray()).toString()
  try {
    return Schema.decodeUnknownSync(Login)(text)
  } catch {
    // The schema's own message could repeat the password.
    throw invalidArgument('A login is JSON with "user" and "password"')
  }
}

function partsOf(path: string): string[] {
  try {
    return path.split('/').map(decodeURIComponent)
  } catch {
    throw invalidArgument('The path has a broken % escape')
  }
}

/** Without `sessions`, nobody is asked to log in. */
export async function requestListener(
  observer: Observer,
  exposure: Exposure,
  sessions: Sessions | undefined,
): Promise<RequestListener> {
  const assets = await readAssets()
  const version = moraineVersion()

  const replyTo = async (request: IncomingMessage): Promise<Reply> => {
    const { method, headers, url = '', socket } = request
    if (!isKnownHost(exposure, headers.host))
      return refusal(403, 'The monitor is not served under this host name. Add it to monitor.hosts.')
    const path = url.split('?', 1)[0]!
    // Cookies do not tell ports apart.
    const cookie = `moraine-${socket.localPort}`
    const session = new RegExp(`(?:^|; )${cookie}=([\\w-]+)`).exec(headers.cookie ?? '')?.[1] ?? ''
    if (sessions && method === 'POST' && (path === LOGIN || path === LOGOUT)) {
      // Another site's form cannot send this type.
      if (!headers['content-type']?.startsWith('application/json')) return refusal(415, 'Send application/json')
      sessions.logOut(session)
      const login = path === LOGIN ? await readLogin(request) : undefined
      const id = login ? await sessions.logIn(login.user, login.password) : ''
      const secure = headers['x-forwarded-proto'] === 'https' ? '; Secure' : ''
      return {
        status: 200,
        body: '{}',
        headers: { 'set-cookie': `${cookie}=${id}; HttpOnly; SameSite=Strict${secure}` },
      }
    }
    if (method !== 'GET' && method !== 'HEAD')
      return { ...refusal(405, 'The monitor is read-only'), headers: { allow: 'GET, HEAD' } }
    if (!path.startsWith('/api/')) return assets.get(path) ?? refusal(404, 'There is no such page')
    const user = await sessions?.userOf(session)
    if (sessions && user === undefined) return refusal(401, 'Log in first')
    await observer.look()
    if (path === STATUS) return { status: 200, body: JSON.stringify(statusOf(observer, version, user)) }
    return { status: 200, body: await answer(observer, partsOf(path.slice('/api/'.length))) }
  }

  return async (request, response) => {
    const {
      status,
      body,
      type = 'application/json',
      headers,
    } = await replyTo(request).catch((cause: unknown) => {
      const { code, message } = toMoraineError(cause)
      return refusal(HTTP_STATUS[code] ?? 503, message)
    })
    const compress = body.length >= COMPRESS_FROM_LENGTH && /\bgzip\b/.test(String(request.headers['accept-encoding']))
    const packed = compress ? await promisify(gzip)(body, { level: 1 }).catch(() => undefined) : undefined
    response.writeHead(status, {
      ...HEADERS,
      ...headers,
      'content-type': `${type}; charset=utf-8`,
      ...(packed && { 'content-encoding': 'gzip' }),
    })
    response.end(packed ?? body)
  }
}
