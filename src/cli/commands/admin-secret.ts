import { loadSite } from '../../config/site.js'
import { stderrTelemetry } from '../../platform/telemetry.js'
import { changeClusterSecret } from '../../runtime/cluster.js'
import { parseCommandLine, UsageError } from '../arguments.js'
import { SITE_FLAGS } from '../server-command.js'
import { readPassword } from '../store-options.js'

export async function run(argv: readonly string[]): Promise<number> {
  const line = parseCommandLine(argv, {
    usage: 'admin changeSecret --new SECRET [flags]',
    description: 'Changes instance.secret of a stopped cluster. The site settings must hold the present one.',
    flags: { ...SITE_FLAGS, new: { type: 'string', value: 'SECRET', help: 'env:VARIABLE, file:PATH or pass:TEXT' } },
  })
  if (!line) return 0
  const next = await readPassword(line.values.new)
  if (next === undefined) throw new UsageError('--new is needed.')
  await changeClusterSecret(await loadSite(line.values['site-file'], process.env), next, stderrTelemetry('info'))
  process.stdout.write('Changed the secret. Give the new one to every server, and start them.\n')
  return 0
}
