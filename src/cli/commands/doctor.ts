import { safeText } from '../../base/terminal-text.js'
import { loadClientSettings, readClientFile } from '../../config/client.js'
import { ROLES } from '../../metadata/members.js'
import { diagnoseCluster } from '../../platform/cluster/diagnose.js'
import type { NatsSettings } from '../../platform/cluster/settings.js'
import { diagnoseConfinement } from '../../platform/nats/confinement.js'
import { defaultProcessName, isRunning } from '../../runtime/cluster.js'
import { parseCommandLine, UsageError } from '../arguments.js'
import { SITE_FLAGS, siteOf } from '../server-command.js'

export async function run(argv: readonly string[]): Promise<number> {
  const line = parseCommandLine(argv, {
    usage: 'doctor [flags]',
    description: 'Reaches NATS, etcd and each volume, and names what is wrong or unsafe. It fails on any error.',
    flags: {
      ...SITE_FLAGS,
      'config-file': { type: 'string', value: 'FILE', multiple: true, help: 'Try what NATS lets this client do' },
      running: { type: 'string', value: 'ROLE', help: 'Only check that a process of this role holds its lease' },
      name: { type: 'string', value: 'NAME', help: 'The process for --running (default: the one on this host)' },
    },
    examples: ['moraine doctor --site-file site.conf --config-file client.conf', 'moraine doctor --running tserver'],
  })
  if (!line) return 0
  const { running, name: givenName } = line.values
  const role = ROLES.find((each) => each === running)
  if (running !== undefined && !role) throw new UsageError(`--running must be one of ${ROLES.join(', ')}.`)
  if (givenName !== undefined && !role) throw new UsageError('--name needs --running.')
  const site = await siteOf(line.values)
  if (role) {
    const name = givenName ?? defaultProcessName(role)
    const found = await isRunning(site, role, name)
    process.stdout.write(safeText(`The ${role} ${name} ${found ? 'is running' : 'holds no lease'}.\n`))
    return found ? 0 : 1
  }
  const clients = new Map<string, NatsSettings>()
  for (const file of line.values['config-file'] ?? []) {
    clients.set(file, (await loadClientSettings(await readClientFile(file), {})).nats)
  }
  const [cluster, confinement] = await Promise.all([
    diagnoseCluster(site.services),
    diagnoseConfinement(site.services.instance, site.services.nats, clients),
  ])
  const services = Object.entries({ ...cluster, clients: confinement })
  for (const [service, findings] of services) {
    const lines = findings.map(({ level, message }) => `  ${level.padEnd(7)}  ${message}\n`)
    process.stdout.write(safeText(`${service}\n${lines.join('')}`))
  }
  return services.some(([, findings]) => findings.some(({ level }) => level === 'error')) ? 1 : 0
}
