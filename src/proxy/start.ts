import { setMaxListeners } from 'node:events'
import type { TlsOptions } from 'node:tls'
import { ignore } from '../base/async.js'
import { MoraineError } from '../base/errors.js'
import { CONNECTION } from '../client/connection.js'
import type { Database } from '../client/database.js'
import { systemClock } from '../platform/system.js'
import { type DirectoryRule, noDirectories } from './directories.js'
import { Dispatcher } from './dispatcher.js'
import { Handles } from './handles.js'
import { Listener } from './listener.js'
import { INSTANCE_METHODS } from './methods/instance.js'
import { newScannerMethods, scannerHandlers } from './methods/reading.js'
import { SETTINGS_METHODS } from './methods/settings.js'
import type { Pairs } from './methods/shapes.js'
import { TABLE_METHODS, transferMethods } from './methods/tables.js'
import { asLoggedIn } from './methods/user-method.js'
import { passwordIn, userMethods } from './methods/users.js'
import { type Writing, writingMethods } from './methods/writing.js'
import type { Scanner } from './scanner.js'
import { Sessions, type SharedSecret } from './sessions.js'

/** docs/proxy.md describes each, under the name of its property. */
export interface ProxyOptions {
  readonly host?: string | undefined
  /** Zero takes a free one. */
  readonly port?: number | undefined
  readonly tls?: TlsOptions | undefined
  readonly sharedSecret?: SharedSecret | undefined
  readonly tokenSecret?: string | undefined
  /** Default: imports and exports are refused. */
  readonly directories?: DirectoryRule | undefined
  readonly frameBytesMax?: number | undefined
  readonly connectionsMax?: number | undefined
  readonly handlesMax?: number | undefined
  readonly handleIdleMs?: number | undefined
  readonly log?: ((line: string) => void) | undefined
}

export interface RunningProxy {
  readonly host: string
  readonly port: number
  /** Ends the connections, and writes what open writers have taken. It leaves the store open. */
  close(): Promise<void>
}

const STOP_TIMEOUT_MS = 30_000

/** Serves proxy.thrift. `store` is only the way in: each call runs as the user who logged in for it. */
export async function startProxy(store: Database, options: ProxyOptions = {}): Promise<RunningProxy> {
  const { host = '127.0.0.1', port = 42424, tls, directories = noDirectories, log = ignore } = options
  const { frameBytesMax = 16 * 2 ** 20, connectionsMax = 1024, handlesMax = 1000, handleIdleMs = 600_000 } = options
  const ports = { clock: systemClock, random: store[CONNECTION].ports.random }
  const limits = { handlesMax, idleMs: handleIdleMs }
  const giveUp = new AbortController()
  setMaxListeners(0, giveUp.signal)

  const listener = new Listener({ host, port, tls, frameBytesMax, connectionsMax, clock: ports.clock, log })
  const sessions = new Sessions(store, options.tokenSecret, options.sharedSecret)
  const scanners = new Handles<Scanner>('UnknownScanner', ports, limits)
  const writers: Writing['writers'] = new Handles('UnknownWriter', ports, limits)
  const conditionalWriters: Writing['conditionalWriters'] = new Handles('UnknownWriter', ports, limits)
  const writing = writingMethods({ writers, conditionalWriters, listener, signal: giveUp.signal, log })
  const dispatcher = new Dispatcher({
    login: ({ principal, loginProperties }: { principal: string; loginProperties?: Pairs }) =>
      sessions.logIn({ user: principal, password: passwordIn(loginProperties) }),
    systemNamespace: () => 'accumulo',
    defaultNamespace: () => '',
    ...scannerHandlers(scanners),
    ...writing.handlers,
    ...asLoggedIn(sessions, {
      ...TABLE_METHODS,
      ...SETTINGS_METHODS,
      ...INSTANCE_METHODS,
      ...transferMethods(directories),
      ...userMethods(sessions),
      ...newScannerMethods(scanners),
      ...writing.users,
    }),
  })

  const close = async (): Promise<void> => {
    listener.close()
    const reason = new MoraineError('CLOSED', 'The proxy has stopped')
    const cancelTimer = ports.clock.after(STOP_TIMEOUT_MS, () => giveUp.abort(reason))
    await Promise.all([scanners.close(), writers.close(), conditionalWriters.close()])
    await sessions.close()
    cancelTimer()
  }
  // A wrong password behind the shared secret should stop the start, not each client.
  if (options.sharedSecret) await (await sessions.connect(options.sharedSecret)).close()
  const address = await listener.listen(dispatcher)
  if (!tls && !/^(127\.|::1$)/.test(address.address))
    log(`The proxy listens on ${address.address} without TLS, so passwords and cells cross the network in the clear`)
  return { host: address.address, port: address.port, close }
}
