// Opens one connection to NATS: the server greets in plain text, TLS starts if either side wants it, and we log in.
import { once } from 'node:events'
import { connect as connectTcp, isIP, type Socket } from 'node:net'
import { connect as connectTls } from 'node:tls'
import type { ServerInfo } from 'nats'
import { deferred } from '../../base/async.js'
import { messageOf } from '../../base/errors.js'
import type { NatsSettings, TlsSettings } from '../cluster/settings.js'
import type { Clock } from '../ports.js'
import { within } from '../time.js'
import { NatsConnection } from './connection.js'

const PORT_DEFAULT = 4222
const TIMEOUT_MS = 10_000
const GREETING_BYTES_MAX: number = 64 * 1024
const READ_BUFFER_BYTES: number = 256 * 1024

/** A dial that no retry mends. The message goes on from the name of the service. */
export class DialRefused extends Error {}

/** A socket that reads into one buffer, over and over. */
export class GreetedSocket {
  readonly socket: Socket
  readonly greeting: Promise<ServerInfo>
  readonly host: string
  /** The bytes are valid only during the call. */
  onBytes: (bytes: Buffer) => void
  #received: Buffer = Buffer.alloc(0)

  constructor(server: string) {
    const { hostname, port } = new URL(`nats://${server.trim().replace(/^\w+:\/\//, '')}`)
    this.host = hostname.replace(/^\[|\]$/g, '')
    const buffer = Buffer.allocUnsafeSlow(READ_BUFFER_BYTES)
    const callback = (length: number): boolean => {
      this.onBytes(buffer.subarray(0, length))
      return true
    }
    const line = deferred<string>()
    this.greeting = line.promise.then(JSON.parse)
    this.onBytes = (bytes) => {
      this.#received = Buffer.concat([this.#received, bytes])
      const info = /^INFO (.*)\r\n/.exec(this.#received.toString())?.[1]
      if (info) line.resolve(info)
      if (this.#received.length > GREETING_BYTES_MAX) this.socket.destroy()
    }
    const address = { host: this.host, port: Number(port) || PORT_DEFAULT }
    this.socket = connectTcp({ ...address, noDelay: true, onread: { buffer, callback } })
    this.socket.on('error', line.reject).on('close', () => line.reject(new Error('the server sent no greeting')))
  }

  /** A server with too many connections says so right after its greeting. */
  get afterGreeting(): Buffer {
    return this.#received.subarray(this.#received.indexOf('\n') + 1)
  }
}

export async function dial(server: string, settings: NatsSettings, clock: Clock): Promise<NatsConnection> {
  const plain = new GreetedSocket(server)
  try {
    return await within(clock, TIMEOUT_MS, shakeHands(plain, settings), () => {
      throw new Error(`the server did not answer within ${TIMEOUT_MS} ms`)
    })
  } catch (error) {
    plain.socket.destroy()
    throw refusalOf(error, settings) ?? error
  }
}

async function shakeHands(plain: GreetedSocket, settings: NatsSettings): Promise<NatsConnection> {
  const info = await plain.greeting
  const wantsTls = settings.tls !== undefined || settings.servers.some((server) => server.startsWith('tls://'))
  const hasTls = Boolean(info.tls_required || info.tls_available)
  if (wantsTls && !hasTls) throw new DialRefused('does not offer TLS')
  const identity = await identityOf(settings, info.nonce)
  if (plain.socket.destroyed) throw new Error('the server ended the connection')
  const secure = hasTls ? await startTls(plain, settings.tls) : undefined
  const connection = new NatsConnection(secure ?? plain.socket, info)
  const read = (bytes: Buffer): void => connection.read(bytes)
  if (secure) secure.on('data', read)
  else {
    read(plain.afterGreeting)
    plain.onBytes = read
  }
  const features = { protocol: 1, verbose: false, headers: true, no_responders: true, tls_required: wantsTls }
  await connection.logIn({ name: 'moraine', ...features, ...identity })
  return connection
}

async function startTls({ socket, host }: GreetedSocket, tls: TlsSettings = {}): Promise<Socket> {
  const { ca, certificate: cert, key } = tls
  const secure = connectTls({ socket, host, ...(!isIP(host) && { servername: host }), ca, cert, key })
  await once(secure, 'secureConnect')
  return secure
}

async function identityOf({ user, password, token, credentials }: NatsSettings, nonce?: string): Promise<object> {
  const plain = { user, pass: password, auth_token: token }
  if (credentials === undefined) return plain
  const { credsAuthenticator } = await import('nats')
  try {
    return { ...plain, ...credsAuthenticator(Buffer.from(credentials))(nonce) }
  } catch (cause) {
    throw new DialRefused(`does not accept the credentials: ${messageOf(cause)}`, { cause })
  }
}

function refusalOf(cause: unknown, { tls }: NatsSettings): DialRefused | undefined {
  const message = messageOf(cause)
  if (/^Authorization Violation/i.test(message)) {
    return new DialRefused(`does not accept the credentials: ${message}`, { cause })
  }
  const { reason } = cause as { reason?: string }
  if (!reason || !/alert.*(certificate|unknown ca)/.test(reason)) return undefined
  const what = tls?.certificate
    ? 'does not accept our certificate'
    : 'wants a certificate: set instance.rpc.ssl.clientAuth'
  return new DialRefused(`${what} (${reason})`, { cause })
}
