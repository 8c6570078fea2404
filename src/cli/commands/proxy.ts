import { safeLine } from '../../base/terminal-text.js'
import { CONNECTION } from '../../client/connection.js'
import { serveMetrics } from '../../platform/metrics-server.js'
import { startConfiguredProxy } from '../../proxy/configured.js'
import { parseCommandLine, UsageError } from '../arguments.js'
import { proxyProperties } from '../proxy-service.js'
import { stopSignal } from '../stop-signal.js'
import { metricsAddressOf, TELEMETRY_FLAGS } from '../telemetry-flags.js'

export async function run(argv: readonly string[]): Promise<number> {
  const line = parseCommandLine(argv, {
    usage: 'proxy -p FILE [flags]',
    description: "Serve Accumulo's Thrift proxy interface, for clients in other languages. SIGTERM or SIGINT stops it.",
    flags: {
      properties: {
        type: 'string',
        short: 'p',
        value: 'FILE',
        help: 'It sets clientConfig, dataDir or useMockInstance',
      },
      port: { type: 'string', value: 'NUMBER', help: "In place of the file's (default: 42424; 0 takes a free one)" },
      metrics: TELEMETRY_FLAGS.metrics,
    },
    examples: ['echo dataDir=moraine-data > proxy.properties', 'moraine proxy -p proxy.properties'],
  })
  if (!line) return 0
  const { properties: file, port: portText } = line.values
  if (file === undefined) throw new UsageError('Name a properties file with -p.')
  const properties = await proxyProperties(file, '--port', portText)

  const metricsAddress = metricsAddressOf(line.values.metrics)

  const stop = stopSignal()
  const log = (message: string): void => void process.stderr.write(`${safeLine(message)}\n`)
  let ready = false
  // The cells that pass through are counted by the tablet servers, so it has only the process's own figures.
  const metrics =
    metricsAddress && (await serveMetrics(metricsAddress, { snapshots: () => new Map(), isReady: () => ready }))
  try {
    const proxy = await startConfiguredProxy(properties, process.env, log)
    ready = true
    if (metrics) process.stdout.write(`Metrics at ${metrics.url}/metrics\n`)
    process.stdout.write(`The proxy listens on ${proxy.host}:${proxy.port}\n`)
    const reason = await new Promise((ended) => proxy.store[CONNECTION].onEnd(stop, ended))
    ready = false
    await proxy.close()
    if (!stop.aborted) throw reason
    return 0
  } finally {
    metrics?.close()
  }
}
