// The monitor as a part of `moraine start`.
import type { Properties } from '../base/codec.js'
import { port } from '../config/value-types.js'
import { type FlagSpecs, UsageError } from './arguments.js'
import type { StartService } from './start-services.js'

export const PORT_FLAG = {
  type: 'string',
  value: 'NUMBER',
  help: "The monitor's port (default: 50095; 0 takes a free one)",
} as const
export const BIND_FLAG = {
  type: 'string',
  value: 'ADDRESS',
  help: "The monitor's address (default: 127.0.0.1). Any but loopback needs a login.",
} as const

const FLAGS = {
  'monitor-port': PORT_FLAG,
  'monitor-bind': BIND_FLAG,
  'no-monitor': { type: 'boolean', help: 'Run no monitor' },
} as const satisfies FlagSpecs

/** The site settings that the flags take the place of. */
export function listenSettings(portText: string | undefined, bind: string | undefined): Properties {
  if (portText !== undefined && port.parse(portText) === undefined)
    throw new UsageError(`The monitor needs ${port.expected}.`)
  return { ...(portText && { 'monitor.port.client': portText }), ...(bind && { 'monitor.bind': bind }) }
}

export const monitorService: StartService<typeof FLAGS> = {
  flags: FLAGS,
  async start({ host, flags }) {
    if (flags['no-monitor']) return undefined
    const site = { ...host.site, ...listenSettings(flags['monitor-port'], flags['monitor-bind']) }
    const { startMonitor } = await import('../monitor/monitor.js')
    const { url, stop } = await startMonitor({ ...host, name: 'monitor', site })
    return { announcement: `The monitor is at ${url}`, close: stop }
  },
}
