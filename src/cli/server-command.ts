// What the commands that run beside the services have in common.
import { loadSite, type Site } from '../config/site.js'
import type { Role } from '../metadata/members.js'
import { stderrTelemetry } from '../platform/telemetry.js'
import { defaultProcessName, runRole, type Starter } from '../runtime/cluster.js'
import { type FlagSpecs, type FlagValues, parseCommandLine } from './arguments.js'
import { survivePluginErrors } from './plugin-errors.js'
import { stopSignal } from './stop-signal.js'
import { logLevelOf, metricsAddressOf, TELEMETRY_FLAGS } from './telemetry-flags.js'

export const SITE_FLAGS = {
  'site-file': {
    type: 'string',
    value: 'FILE',
    help: 'The site settings (default: $MORAINE_SITE_FILE). MORAINE_* variables override them.',
  },
} as const satisfies FlagSpecs

export function siteOf(flags: FlagValues<typeof SITE_FLAGS>): Promise<Site> {
  return loadSite(flags['site-file'], process.env)
}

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
      ...TELEMETRY_FLAGS,
    },
  })
  if (!line) return 0
  const { name = defaultProcessName(role) } = line.values
  const telemetry = stderrTelemetry(logLevelOf(line.values.log, 'info'))
  const metrics = metricsAddressOf(line.values.metrics)
  const start = starter(line.values as FlagValues<Flags>)
  const site = await siteOf(line.values)
  survivePluginErrors(telemetry)
  await runRole({ role, start, name, site, telemetry, metrics, stop: stopSignal() })
  return 0
}
