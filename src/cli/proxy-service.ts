// The proxy as a part of `moraine start`.
import { port as portNumber } from '../config/value-types.js'
import { type ProxyProperties, readProxyProperties } from '../proxy/properties.js'
import { type FlagSpecs, UsageError } from './arguments.js'
import type { StartService } from './start-services.js'

const FLAGS = {
  'proxy-port': {
    type: 'string',
    value: 'NUMBER',
    help: "The Thrift proxy's port (default: 42424; 0 takes a free one)",
  },
  'proxy-properties': { type: 'string', value: 'FILE', help: "The proxy's address, TLS and other settings" },
  'no-proxy': { type: 'boolean', help: 'Run no Thrift proxy' },
} as const satisfies FlagSpecs

const STORE_PROPERTIES = ['clientConfig', 'dataDir', 'useMockInstance', 'useMiniAccumulo', 'rootPassword'] as const

/** The flag's port takes the place of the file's. */
export async function proxyProperties(
  file: string | undefined,
  flag: string,
  portText: string | undefined,
): Promise<ProxyProperties> {
  const properties = file === undefined ? {} : await readProxyProperties(file)
  if (portText === undefined) return properties
  const port = portNumber.parse(portText)
  if (port === undefined) throw new UsageError(`${flag} must be ${portNumber.expected}.`)
  return { ...properties, port }
}

export const proxyService: StartService<typeof FLAGS> = {
  flags: FLAGS,
  async start({ db, flags, telemetry }) {
    if (flags['no-proxy']) return undefined
    const properties = await proxyProperties(flags['proxy-properties'], '--proxy-port', flags['proxy-port'])
    const foreign = STORE_PROPERTIES.find((name) => properties[name])
    if (foreign) throw new UsageError(`Here the proxy serves the store in --data, so its file cannot set ${foreign}.`)
    const [{ proxyOptionsOf }, { startProxy }] = await Promise.all([
      import('../proxy/configured.js'),
      import('../proxy/start.js'),
    ])
    const { host, port, close } = await startProxy(
      db,
      await proxyOptionsOf(properties, (line) => telemetry.log('warn', line)),
    )
    return { announcement: `The proxy listens on ${host}:${port}`, close }
  },
}
