import { misconfigured } from '../../platform/cluster/settings.js'
import { stderrTelemetry } from '../../platform/telemetry.js'
import { initializeCluster } from '../../runtime/cluster.js'
import { checkVolumes } from '../../runtime/volumes.js'
import { parseCommandLine } from '../arguments.js'
import { SITE_FLAGS, siteOf } from '../server-command.js'
import { readPassword } from '../store-options.js'

export async function run(argv: readonly string[]): Promise<number> {
  const line = parseCommandLine(argv, {
    usage: 'init [flags]',
    description: 'Creates the instance that the site settings name. It never changes an existing one.',
    flags: {
      ...SITE_FLAGS,
      password: {
        type: 'string',
        short: 'p',
        value: 'TEXT',
        help: 'The password of root (default: $MORAINE_ROOT_PASSWORD)',
      },
      'add-volumes': { type: 'boolean', help: 'Check that an existing instance can use all of instance.volumes' },
      'if-absent': { type: 'boolean', help: 'Succeed if the instance exists already' },
    },
  })
  if (!line) return 0
  const password = (await readPassword(line.values.password)) ?? process.env.MORAINE_ROOT_PASSWORD
  const site = await siteOf(line.values)
  if (line.values['add-volumes']) {
    for (const uri of await checkVolumes(site)) process.stdout.write(`The volume ${uri} is ready.\n`)
    return 0
  }
  const created = await initializeCluster(site, password ?? '', stderrTelemetry('info'))
  const { instance } = site.services
  if (!created && !line.values['if-absent'])
    throw misconfigured(`The instance ${instance} exists. Nothing was changed.`)
  process.stdout.write(created ? `Created the instance ${instance}.\n` : `The instance ${instance} exists.\n`)
  return 0
}
