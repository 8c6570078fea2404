import { connect, credsAuthenticator, ErrorCode, type NatsConnection, type NatsError } from 'nats'
import { ignore } from '../../base/async.js'
import { MoraineError, messageOf } from '../../base/errors.js'
import { isTlsFailure, misconfigured, type NatsSettings, withoutCredentials } from '../cluster/settings.js'
import { systemPorts } from '../cluster/system-ports.js'
import { greetingRefusal, tlsRefusal, wantsHandshakeFirst } from './refusal.js'
import { NatsSession } from './session.js'

const CONNECT_TIMEOUT_MS = 10_000
const CERTIFICATE_ALERT = /[\w/]+ alert [a-z ]*(certificate|unknown ca)[a-z ]*/
/** A server that waits for a handshake says nothing, and then hangs up. */
const SILENCE = /TIMEOUT|CONNECTION_REFUSED|ECONNRESET|undefined error|greet/
const UNANSWERED_CODES: readonly string[] = [
  ErrorCode.Timeout,
  'ETIMEDOUT',
  'ECONNREFUSED',
  'EHOSTUNREACH',
  'ENETUNREACH',
  'ENOTFOUND',
  'EAI_AGAIN',
]

export function describeNats(settings: NatsSettings): string {
  return `NATS at ${settings.servers.map(withoutCredentials).join(', ')}`
}

/** Fails if no server can be reached now. Once connected, it reconnects for as long as it is open. */
export async function connectNats(settings: NatsSettings): Promise<NatsSession> {
  const { servers } = settings
  if (servers.length === 0) throw misconfigured('No NATS server is configured')
  if (servers.some((server) => server.includes('@'))) {
    throw misconfigured('A NATS address cannot hold credentials. Use instance.nats.user and instance.nats.password.')
  }
  // Whoever writes another scheme may mean TLS by it, and would send the password in the clear.
  const odd = servers.find((server) => server.includes('://') && !/^(nats|tls):\/\//.test(server))
  if (odd) throw misconfigured(`The NATS address ${odd} must have the form nats://host:port or tls://host:port`)
  try {
    return await NatsSession.open(settings, (server) => dial(server, settings), systemPorts())
  } catch (error) {
    // When none of several servers greets, the error is a socket's own.
    const failure = error instanceof MoraineError ? error : connectError(describeNats(settings), error)
    const wasSilent = !settings.handshakeFirst && failure.code === 'UNAVAILABLE' && SILENCE.test(failure.message)
    if (wasSilent && (await wantsHandshakeFirst(servers[0]!, settings)))
      throw misconfigured(`${describeNats(settings)} starts with TLS: set instance.nats.tls.handshake.first`, error)
    throw failure
  }
}

/** Fails with MISCONFIGURED where no retry can help. */
export async function dial(server: string, settings: NatsSettings): Promise<NatsConnection> {
  const { user, password, token, credentials, tls, handshakeFirst } = settings
  try {
    return await connect({
      name: 'moraine',
      servers: server,
      user,
      pass: password,
      token,
      ...(credentials !== undefined && { authenticator: credsAuthenticator(Buffer.from(credentials)) }),
      ...(wantsTls(settings) && { tls: { ca: tls?.ca, cert: tls?.certificate, key: tls?.key, handshakeFirst } }),
      timeout: CONNECT_TIMEOUT_MS,
      reconnect: false,
    })
  } catch (error) {
    const failure = connectError(describeNats(settings), error)
    throw wentUnanswered(error) ? failure : await explained(failure, server, settings)
  }
}

function wantsTls({ tls, servers, handshakeFirst }: NatsSettings): boolean {
  return tls !== undefined || handshakeFirst || servers.some((server) => server.startsWith('tls://'))
}

/** Then no server turned us away, and another dial could tell nothing. */
function wentUnanswered(error: unknown): boolean {
  const { code, chainedError } = (error ?? {}) as Partial<NatsError>
  // The client's own CONNECTION_REFUSED also stands for a server that hung up.
  return UNANSWERED_CODES.includes((chainedError as NodeJS.ErrnoException | undefined)?.code ?? code ?? '')
}

async function explained(failure: MoraineError, server: string, settings: NatsSettings): Promise<MoraineError> {
  const { tls } = settings
  // Whether the client passes the alert on is a matter of timing.
  const heard = CERTIFICATE_ALERT.exec(failure.message)?.[0]
  if (!heard && failure.code === 'MISCONFIGURED') return failure
  const alert =
    heard ?? (wantsTls(settings) && !settings.handshakeFirst && (await tlsRefusal(server, tls ?? {}).catch(ignore)))
  if (alert) {
    const cause = tls?.certificate
      ? 'does not accept our certificate'
      : 'wants a certificate: set instance.rpc.ssl.clientAuth'
    return misconfigured(`${describeNats(settings)} ${cause} (${alert})`, failure.cause)
  }
  const refusal = await greetingRefusal(server, settings).catch(ignore)
  return refusal ? connectError(describeNats(settings), new Error(refusal)) : failure
}

function connectError(service: string, error: unknown): MoraineError {
  const { code, chainedError } = (error ?? {}) as Partial<NatsError>
  const cause = messageOf(chainedError ?? error)
  if (code === ErrorCode.AuthorizationViolation || code === ErrorCode.BadCreds) {
    return misconfigured(`${service} does not accept the credentials: ${cause}`, error)
  }
  if (code === ErrorCode.ServerOptionNotAvailable) return misconfigured(`${service} does not offer TLS`, error)
  if (code === ErrorCode.Tls || isTlsFailure(cause)) return misconfigured(`TLS with ${service} failed: ${cause}`, error)
  return new MoraineError('UNAVAILABLE', `Cannot connect to ${service}: ${cause}`, { cause: error })
}
