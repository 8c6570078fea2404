import { resolve } from 'node:path'
import { deferred } from '../../base/async.js'
import { safeLine } from '../../base/terminal-text.js'
import { CONNECTION } from '../../client/connection.js'
import { openStore } from '../../client/open.js'
import { pluginFoldersOf, readPropertiesFile } from '../../config/site-file.js'
import { type ListenAddress, serveMetrics } from '../../platform/metrics-server.js'
import type { Cancel, Clock } from '../../platform/ports.js'
import { stderrTelemetry } from '../../platform/telemetry.js'
import type { RunningProcess } from '../../runtime/process.js'
import { type FlagSpecs, parseCommandLine } from '../arguments.js'
import { monitorService } from '../monitor-service.js'
import { survivePluginErrors } from '../plugin-errors.js'
import { proxyService } from '../proxy-service.js'
import type { RunningService, StartService } from '../start-services.js'
import { stopSignal } from '../stop-signal.js'
import { folderOf, STORE_FLAGS } from '../store-options.js'
import { logLevelOf, metricsAddressOf, TELEMETRY_FLAGS } from '../telemetry-flags.js'

/** Started in this order once the store is open, and closed in reverse before it. */
const SERVICES: readonly StartService[] = [monitorService, proxyService]

const KEEP_RUNNING_MS = 3_600_000

const FLAGS = {
  data: STORE_FLAGS.data,
  name: { type: 'string', value: 'NAME', help: 'The instance name of a new store (default: moraine)' },
  'site-file': { type: 'string', value: 'FILE', help: 'Site settings, which hold while it runs' },
  ...TELEMETRY_FLAGS,
} as const satisfies FlagSpecs

export async function run(argv: readonly string[]): Promise<number> {
  const line = parseCommandLine(argv, {
    usage: 'start [flags]',
    description:
      'Runs the store in a folder until SIGTERM or SIGINT. Shells and programs that open the same folder attach to it.',
    flags: Object.assign({}, FLAGS, ...SERVICES.map(({ flags }) => flags)) as typeof FLAGS,
    examples: ['moraine start --data ./moraine-data'],
  })
  if (!line) return 0
  const { name, 'site-file': siteFile } = line.values
  const data = folderOf(line.values.data)
  const log = logLevelOf(line.values.log, 'warn')
  const metrics = metricsAddressOf(line.values.metrics)
  const settings = { ...(siteFile && (await readPropertiesFile(siteFile))), ...pluginFoldersOf(process.env) }
  const stop = stopSignal()
  survivePluginErrors(stderrTelemetry(log))
  const { db, host } = await openStore({ dir: data, name, settings, log, server: true })
  const running: RunningService[] = []
  const ended = deferred<Error>()
  db[CONNECTION].onEnd(stop, ended.resolve)
  // Neither the store's timers nor its socket keep a process running.
  const release = keepRunning(db[CONNECTION].ports.clock)
  try {
    if (metrics) running.push(await startMetrics(metrics, host!.processes))
    for (const service of SERVICES) {
      const started = await service.start({
        db,
        host: host!,
        flags: line.values as never,
        telemetry: stderrTelemetry(log),
      })
      if (started) running.push(started)
    }
    const lines = [...running.map(({ announcement }) => announcement), `Serving ${resolve(data)}`]
    process.stdout.write(`${lines.map(safeLine).join('\n')}\n`)
    const reason = await ended.promise
    if (!stop.aborted) throw reason
    return 0
  } finally {
    release()
    for (const service of running.reverse()) await service.close()
    await db.close()
  }
}

async function startMetrics(address: ListenAddress, processes: () => RunningProcess[]): Promise<RunningService> {
  const { url, close } = await serveMetrics(address, {
    snapshots: () => new Map(processes().map(({ name, telemetry }) => [name, telemetry.metrics.snapshot()])),
    isReady: () => processes().every((each) => each.isReady()),
  })
  return { announcement: `Metrics at ${url}/metrics`, close: async () => close() }
}

function keepRunning(clock: Clock): Cancel {
  let cancel: Cancel
  const wait = (): void => {
    cancel = clock.after(KEEP_RUNNING_MS, wait)
  }
  wait()
  return () => cancel()
}
