import { startMonitor } from '../../monitor/monitor.js'
import { BIND_FLAG, listenSettings, PORT_FLAG } from '../monitor-service.js'
import { runServer } from '../server-command.js'

export function run(argv: readonly string[]): Promise<number> {
  return runServer(
    {
      role: 'monitor',
      description: "Serves the cluster's status page. One keeps the history, and any others stand by.",
      flags: { port: PORT_FLAG, bind: BIND_FLAG },
      starter({ port, bind }) {
        const settings = listenSettings(port, bind)
        return (options) => startMonitor({ ...options, site: { ...options.site, ...settings } })
      },
    },
    argv,
  )
}
