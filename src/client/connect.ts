import { argumentsCheck } from '../base/call-checks.js'
import { type ErrorCode, hasCode, MoraineError } from '../base/errors.js'
import * as is from '../base/value-checks.js'
import { type ClientSettings, loadClientSettings, readClientFile } from '../config/client.js'
import { propertiesOfEnvironment } from '../config/site-file.js'
import { ROOT_USER } from '../metadata/catalog.js'
import { withoutCredentials } from '../platform/cluster/settings.js'
import type { LogLevel } from '../platform/ports.js'
import { clientPorts } from '../platform/services.js'
import { silentTelemetry, stderrTelemetry } from '../platform/telemetry.js'
import { describeInstance } from '../protocol/directory-calls.js'
import { openWorld } from '../runtime/world.js'
import { type Credentials, PasswordCredentials } from '../security/credentials.js'
import { Connection, TIMEOUT_MS_DEFAULT } from './connection.js'
import { Database } from './database.js'
import { logLevel } from './option-checks.js'

/** Spans the moment in which servers that lost their leases together join again. */
const NOBODY_ANSWERS_MS = 2000

/** With neither `servers` nor `configFile`, the MORAINE_INSTANCE_* variables say where the cluster is. */
export interface ConnectOptions {
  /** The NATS servers, such as `nats://host:4222`. */
  readonly servers?: string | readonly string[] | undefined
  /** Default `moraine`. */
  readonly instance?: string | undefined
  /** A client's settings file. `servers` and `instance` override it. */
  readonly configFile?: string | undefined
  /** Insist on TLS, whatever the settings say. */
  readonly ssl?: boolean | undefined
  /** Default `root`. */
  readonly user?: string | undefined
  readonly password?: string | undefined
  /** The least level that is logged to standard error. Default: nothing is. */
  readonly log?: LogLevel | undefined
  /** How long a call may go without progress. Default one minute. */
  readonly timeoutMs?: number | undefined
}

/** @internal */
export const connectOptions: is.Check = is.options<ConnectOptions>(
  {
    servers: is.oneOrMany(is.text),
    instance: is.text,
    configFile: is.text,
    ssl: is.flag,
    user: is.text,
    password: is.text,
    log: logLevel,
    timeoutMs: is.positive,
  },
  {
    inherits: true,
    hints: {
      dir: 'A folder is opened with open({ dir }).',
      tls: 'Did you mean "ssl"?',
      url: 'Did you mean "servers"?',
    },
  },
)
const checkConnect = argumentsCheck('connect', { options: connectOptions })

/** Connects to a cluster. It keeps the process running until it is closed. */
export function connect(options?: ConnectOptions): Promise<Database>
export async function connect(...given: [ConnectOptions?]): Promise<Database> {
  checkConnect(given)
  const [options = {}] = given
  return connectAs(new PasswordCredentials(options.user ?? ROOT_USER, options.password ?? ''), options)
}

/** For a listener: a connection of nobody's, good only for `login`. That a server refuses it shows that one answers. */
export function connectForLogins(options: ConnectOptions): Promise<Database> {
  return connectAs(new PasswordCredentials('', ''), options, ['BAD_CREDENTIALS'])
}

export async function connectAs(
  credentials: Credentials,
  options: ConnectOptions,
  expected: readonly ErrorCode[] = [],
): Promise<Database> {
  const { log } = options
  const timeoutMs = options.timeoutMs ?? TIMEOUT_MS_DEFAULT
  const settings = await settingsOf(options)
  // A program that only opens a folder need not load the NATS client.
  const { clientLayer } = await import('../platform/cluster/client-layer.js')
  const telemetry = log ? stderrTelemetry(log) : silentTelemetry
  const world = await openWorld(clientLayer({ ...settings.nats, instance: settings.instance, telemetry }), clientPorts)
  const connection = new Connection(world.ports, { credentials, timeoutMs })
  try {
    await findInstance(connection, settings)
  } catch (error) {
    if (!hasCode(error, ...expected)) {
      await world.close()
      throw error
    }
  }
  return new Database(connection, world.close)
}

async function settingsOf({ servers, instance, configFile, ssl }: ConnectOptions): Promise<ClientSettings> {
  const given = {
    ...(servers !== undefined && { 'instance.nats.servers': [servers].flat().join(',') }),
    ...(instance !== undefined && { 'instance.name': instance }),
    ...(ssl && { 'instance.rpc.ssl.enabled': 'true' }),
  }
  if (configFile !== undefined) return loadClientSettings(await readClientFile(configFile), given)
  return loadClientSettings({}, { ...(servers === undefined && propertiesOfEnvironment(process.env)), ...given })
}

/** An instance's name is part of its subjects, so under a wrong one nobody listens. */
async function findInstance(connection: Connection, { instance, nats }: ClientSettings): Promise<void> {
  const { clock } = connection.ports
  const deadline = clock.monotonic() + Math.min(NOBODY_ANSWERS_MS, connection.timeoutMs / 2)
  await connection.persist((signal) =>
    connection.router.askDirectory(describeInstance, {}, signal).catch((cause: unknown) => {
      if (!hasCode(cause, 'NO_RESPONDER') || clock.monotonic() < deadline) throw cause
      const where = `NATS at ${nats.servers.map(withoutCredentials).join(', ')}`
      const advice = 'Check the name, and that the cluster is running.'
      throw new MoraineError('NOT_FOUND', `No server of the instance "${instance}" answers on ${where}. ${advice}`, {
        cause,
      })
    }),
  )
}
