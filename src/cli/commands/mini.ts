import { abortable, ignore } from '../../base/async.js'
import { safeText } from '../../base/terminal-text.js'
import { readPropertiesFile } from '../../config/site-file.js'
import { MiniCluster } from '../../mini/mini-cluster.js'
import { parseCommandLine, UsageError } from '../arguments.js'
import { listenSettings } from '../monitor-service.js'
import { stopSignal } from '../stop-signal.js'
import { readPassword, STORE_FLAGS } from '../store-options.js'

export async function run(argv: readonly string[]): Promise<number> {
  const line = parseCommandLine(argv, {
    usage: 'mini --dir DIR [flags]',
    description:
      'Runs NATS, etcd, a master, a collector, a tracer, a monitor and tablet servers on loopback, until SIGTERM or SIGINT.\n' +
      'Once ready it writes DIR/client.conf. Process ids are in DIR/run, and logs in DIR/logs.',
    flags: {
      dir: { type: 'string', value: 'DIR', help: 'Holds everything. An earlier cluster there is started again.' },
      tservers: { type: 'string', value: 'N', help: 'How many tablet servers (default: 2)' },
      password: {
        ...STORE_FLAGS.password,
        help: 'The password of root in a new cluster (default: a random one, kept in DIR/root-password)',
      },
      client: { type: 'string', value: 'NAME', multiple: true, help: 'Add a NATS identity. Can be repeated.' },
      'monitor-port': { type: 'string', value: 'NUMBER', help: "The monitor's port (default: a free one)" },
      'site-file': { type: 'string', value: 'FILE', help: 'More site settings' },
    },
    examples: ['moraine mini --dir ./cluster --tservers 3 -p PASSWORD'],
  })
  if (!line) return 0
  const { dir, tservers = '2', password, 'site-file': siteFile } = line.values
  if (!dir) throw new UsageError('--dir is needed.')
  if (!/^\d+$/.test(tservers)) throw new UsageError(`--tservers must be a whole number, not "${tservers}".`)
  const settings = siteFile === undefined ? {} : await readPropertiesFile(siteFile)
  const monitorSettings = listenSettings(line.values['monitor-port'] ?? settings['monitor.port.client'], undefined)
  const stop = stopSignal()
  const cluster = await MiniCluster.start({
    dir,
    tservers: Number(tservers),
    password: await readPassword(password),
    settings,
  })
  let page: string
  try {
    page = await cluster.addMonitor('monitor', monitorSettings)
    for (const name of line.values.client ?? []) {
      process.stdout.write(safeText(`The settings of ${name} are in ${await cluster.addIdentity(name)}\n`))
    }
  } catch (error) {
    await cluster.stop()
    throw error
  }
  process.stdout.write(
    safeText(
      `The cluster is ready. Connect with: moraine shell --config-file ${cluster.configFile}\nThe monitor is at ${page}\n`,
    ),
  )
  const servers = cluster.names.filter((name) => !['nats', 'etcd', 'monitor'].includes(name))
  await abortable(Promise.all(servers.map((name) => cluster.process(name).exited())), stop).catch(ignore)
  await cluster.stop()
  process.stdout.write('The cluster has stopped.\n')
  return 0
}
