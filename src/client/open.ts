import { resolve } from 'node:path'
import { argumentsCheck } from '../base/call-checks.js'
import type { Properties } from '../base/codec.js'
import { invalidArgument, MoraineError } from '../base/errors.js'
import * as is from '../base/value-checks.js'
import { EMPTY } from '../data/bytes.js'
import { ROOT_USER } from '../metadata/catalog.js'
import type { LogLevel } from '../platform/ports.js'
import { silentTelemetry, stderrTelemetry } from '../platform/telemetry.js'
import { listTabletServers } from '../protocol/directory-calls.js'
import { OWNER_TOKEN_SUBJECT } from '../protocol/subjects.js'
import type { Store } from '../runtime/shared-store.js'
import { ownerCredentials, PasswordCredentials } from '../security/credentials.js'
import { Connection, TIMEOUT_MS_DEFAULT } from './connection.js'
import { Database } from './database.js'
import { logLevel } from './option-checks.js'

export interface OpenOptions {
  /** The store's folder. It is created if need be. If it is open elsewhere, this client attaches to its owner. */
  readonly dir?: string | undefined
  /** Instead of `dir`: a store that lasts until it is closed. */
  readonly memory?: boolean | undefined
  /** Own the folder or fail with LOCKED. Attached clients then end with this store, instead of taking it over. */
  readonly server?: boolean | undefined
  /** The instance name of a new store. Default `moraine`. */
  readonly name?: string | undefined
  /** Default `root`, who needs no password here. */
  readonly user?: string | undefined
  readonly password?: string | undefined
  /** Site settings: they hold while the store is open, and are not stored. */
  readonly settings?: Properties | undefined
  /** The least level that is logged to standard error. Default: nothing is. */
  readonly log?: LogLevel | undefined
  /** How long a call may go without progress. Default one minute. */
  readonly timeoutMs?: number | undefined
}

const checkOpen = argumentsCheck('open', {
  options: is.shape<OpenOptions>(
    {
      dir: is.text,
      memory: is.flag,
      server: is.flag,
      name: is.text,
      user: is.text,
      password: is.text,
      settings: is.properties,
      log: logLevel,
      timeoutMs: is.positive,
    },
    {
      inherits: true,
      hints: {
        servers: 'A cluster is reached with connect({ servers }).',
        authorizations: 'Use db.withAuthorizations.',
      },
    },
  ),
})

/** Runs a store in this process or attaches to its owner. */
export function open(options: OpenOptions): Promise<Database>
export async function open(...given: [OpenOptions]): Promise<Database> {
  checkOpen(given)
  return (await openStore(given[0])).db
}

/** @internal */
export async function openStore(options: OpenOptions): Promise<{ db: Database; host: Store['host'] }> {
  const { dir, memory = false, name = 'moraine', user = ROOT_USER, password = '', settings = {}, log } = options
  if (memory ? dir !== undefined : !dir) {
    throw invalidArgument("open needs either { dir: 'path' } or { memory: true }")
  }
  const timeoutMs = options.timeoutMs ?? TIMEOUT_MS_DEFAULT
  const login = user === ROOT_USER ? undefined : new PasswordCredentials(user, password)
  // A program that only connects to a cluster need not load the servers.
  const { reachStore } = await import('../runtime/shared-store.js')
  const telemetry = log ? stderrTelemetry(log) : silentTelemetry
  const store = await reachStore({
    directory: dir && resolve(dir),
    instanceName: name,
    site: settings,
    telemetry,
    isServer: options.server === true,
    timeoutMs,
  })
  const owner = ownerCredentials(ROOT_USER, async () =>
    String(await store.ports.bus.request(OWNER_TOKEN_SUBJECT, EMPTY, { timeoutMs })),
  )
  const connection = new Connection(store.ports, { credentials: login ?? owner, timeoutMs })
  store.failed.catch((error: unknown) => connection.end(error))
  try {
    await connection.persist(async (signal) => {
      const servers = await connection.router.askDirectory(listTabletServers, {}, signal)
      if (servers.length === 0) throw new MoraineError('NOT_SERVING', 'The tablet server has not started')
    })
  } catch (error) {
    await store.close()
    throw error
  }
  return { db: new Database(connection, () => store.close()), host: store.host }
}
