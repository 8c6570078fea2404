// The NATS client loses the reason when a server turns it away and hangs up. A connect that failed is repeated by hand
// to learn the cause.
import { connect as connectTcp } from 'node:net'
import { connect as connectTls } from 'node:tls'
import { messageOf } from '../../base/errors.js'
import type { TlsSettings } from '../cluster/settings.js'
import { addressOf } from './address.js'
import { type Greeted, readGreeting } from './greeting.js'

const TLS_TIMEOUT_MS = 5000
const GREETING_TIMEOUT_MS = 1000

/** The error that follows the server's greeting, if one does: it has too many connections. */
export function greetingRefusal(server: string, settings: Greeted): Promise<string | undefined> {
  return readGreeting(server, settings, /^-ERR '(.*)'/m, AbortSignal.timeout(GREETING_TIMEOUT_MS))
}

/** Whether the server starts TLS unasked, where it would otherwise greet. */
export async function wantsHandshakeFirst(server: string, settings: Greeted): Promise<boolean> {
  const greeting = readGreeting(
    server,
    { ...settings, handshakeFirst: true },
    /^(INFO)/,
    AbortSignal.timeout(TLS_TIMEOUT_MS),
  )
  return greeting.then(Boolean, (error: unknown) => /certificate/i.test(messageOf(error)))
}

/** The alert with which the server turns us away, if it does. In TLS 1.3 it refuses a certificate after the handshake. */
export function tlsRefusal(server: string, { ca, certificate: cert, key }: TlsSettings): Promise<string | undefined> {
  return new Promise((resolve) => {
    const { host, port } = addressOf(server)
    const socket = connectTcp({ host, port, signal: AbortSignal.timeout(TLS_TIMEOUT_MS) })
    const end = (outcome?: unknown): void => {
      const { reason } = (outcome ?? {}) as { reason?: string }
      resolve(reason?.includes('alert') ? reason : undefined)
      socket.destroy()
    }
    socket.on('error', end).on('close', end)
    // NATS greets in plain text first.
    socket.once('data', () => {
      const secure = connectTls({ socket, host, ca, cert, key }, () => secure.write('PING\r\n'))
      secure.on('error', end).on('data', end)
    })
  })
}
