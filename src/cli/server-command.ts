// What the commands that run beside the services have in common.
import { loadSite } from '../config/site.js'
import type { Role } from '../metadata/members.js'
import type { LogLevel } from '../platform/ports.js'
import { stderrTelemetry } from '../platform/telemetry.js'
import { defaultProcessName, runRole, type Starter } from '../runtime/cluster.js'
import { type FlagSpecs, type FlagValues, parseCommandLine, UsageError } from './arguments.js'
import { stopSignal } from './stop-signal.js'

const LOG_LEVELS: readonly LogLevel[] = ['debug', 'info', 'warn', 'error']

export const SITE_FLAGS = {
  'site-file': {
    type: 'string',
    value: 'FILE',
    help: 'The site settings (default: $MORAINE_SITE_FILE). MORAINE_* variables override them.',
  },
} as const satisfies FlagSpecs

interface ServerCommand<Flags extends FlagSpecs> {
  readonly role: Role
  readonly description: string
  /** Beside those that every server has. */
  readonly flags?: Flags
  /** Runs before any service is reached, so it is the place to refuse a flag. */
  starter(flags: FlagValues<Flags>): Starter
}

export async function runServer<Flags extends FlagSpecs>(
  { role, description, flags, starter }: ServerCommand<Flags>,
  argv: readonly string[],
): Promise<number> {
  const line = parseCommandLine(argv, {
    usage: `${role} [flags]`,
    description: `${description} SIGTERM or SIGINT stops it gracefully.`,
    flags: {
      ...SITE_FLAGS,
      ...(flags as object),
      name: { type: 'string', value: 'NAME', help: `Its name in the cluster (default: ${role}-HOST)` },
      log: { type: 'string', value: 'LEVEL', help: `One of ${LOG_LEVELS.join(', ')} (default: info)` },
    },
  })
  if (!line) return 0
  const { name = defaultProcessName(role), log = 'info' } = line.values
  const level = LOG_LEVELS.find((each) => each === log)
  if (!level) throw new UsageError(`--log must be one of ${LOG_LEVELS.join(', ')}.`)
  const start = starter(line.values as FlagValues<Flags>)
  const site = await loadSite(line.values['site-file'], process.env)
  await runRole({ role, start, name, site, telemetry: stderrTelemetry(level), stop: stopSignal() })
  return 0
}
