import { connect, isIP, type Socket } from 'node:net'
import { connect as connectTls } from 'node:tls'
import type { NatsSettings } from '../cluster/settings.js'
import { addressOf } from './address.js'

const GREETING_LENGTH_MAX: number = 64 * 1024

export type Greeted = Pick<NatsSettings, 'servers' | 'tls' | 'handshakeFirst'>

/**
 * Reads what NATS says unasked on a new socket, up to the first group of `wanted`. Undefined if the server hangs up or
 * says too much. Fails when `signal` fires.
 */
export function readGreeting(
  server: string,
  settings: Greeted,
  wanted: RegExp,
  signal: AbortSignal,
): Promise<string | undefined> {
  return new Promise((resolve, reject) => {
    const socket = open(server, settings, signal)
    let text = ''
    socket.setEncoding('utf8').on('error', reject)
    socket.on('close', () => resolve(undefined))
    socket.on('data', (chunk) => {
      text += chunk
      const heard = wanted.exec(text)?.[1]
      if (heard) resolve(heard)
      if (heard || text.length > GREETING_LENGTH_MAX) socket.destroy()
    })
  })
}

function open(server: string, { tls, handshakeFirst }: Greeted, signal: AbortSignal): Socket {
  const address = { ...addressOf(server), signal }
  if (!handshakeFirst) return connect(address)
  const servername = isIP(address.host) ? undefined : address.host
  return connectTls({ ...address, servername, ca: tls?.ca, cert: tls?.certificate, key: tls?.key })
}
