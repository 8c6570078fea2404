import { MoraineError, messageOf } from '../../base/errors.js'
import { isTlsFailure, misconfigured, type NatsSettings, withoutCredentials } from '../cluster/settings.js'
import { systemPorts } from '../cluster/system-ports.js'
import { DialRefused, dial } from './dial.js'
import { NatsSession } from './session.js'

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
  const ports = systemPorts()
  try {
    return await NatsSession.open(servers, (server) => dial(server, settings, ports.clock), ports)
  } catch (error) {
    throw connectError(describeNats(settings), error)
  }
}

function connectError(service: string, error: unknown): MoraineError {
  const cause = messageOf(error)
  if (error instanceof DialRefused) return misconfigured(`${service} ${cause}`, error)
  if (isTlsFailure(cause)) return misconfigured(`TLS with ${service} failed: ${cause}`, error)
  return new MoraineError('UNAVAILABLE', `Cannot connect to ${service}: ${cause}`, { cause: error })
}
