// In TLS 1.3 a server refuses a client's certificate after the handshake. The NATS client drops that alert and reports
// a time-out, so a connect that failed is repeated by hand to learn the cause.
import { connect as connectTcp } from 'node:net'
import { connect as connectTls } from 'node:tls'
import type { TlsSettings } from '../cluster/settings.js'

const TIMEOUT_MS = 5000
const PORT_DEFAULT = 4222

/** The TLS alert with which the server turns us away, if it does. */
export function tlsRefusal(server: string, { ca, certificate: cert, key }: TlsSettings): Promise<string | undefined> {
  return new Promise((resolve) => {
    const { hostname, port } = new URL(server.includes('://') ? server : `nats://${server}`)
    const host = hostname.replace(/^\[|\]$/g, '')
    const socket = connectTcp({ host, port: Number(port) || PORT_DEFAULT, signal: AbortSignal.timeout(TIMEOUT_MS) })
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
