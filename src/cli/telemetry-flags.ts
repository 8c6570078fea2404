import { port as portNumber } from '../config/value-types.js'
import type { ListenAddress } from '../platform/metrics-server.js'
import type { LogLevel } from '../platform/ports.js'
import { type FlagSpecs, UsageError } from './arguments.js'
import { flagChoice } from './flag-choice.js'

const LOG_LEVELS = ['debug', 'info', 'warn', 'error'] as const

export const TELEMETRY_FLAGS = {
  log: {
    type: 'string',
    value: 'LEVEL',
    help: `The least level to log: ${LOG_LEVELS.join(', ')} (or set MORAINE_LOG)`,
  },
  metrics: {
    type: 'string',
    value: '[HOST:]PORT',
    help: 'Where to serve /metrics, /healthz and /readyz, or off (default: a free port on 127.0.0.1)',
  },
} as const satisfies FlagSpecs

export function logLevelOf(flag: string | undefined, fallback: LogLevel): LogLevel {
  return (
    flagChoice('--log', flag, LOG_LEVELS) ??
    flagChoice('MORAINE_LOG', process.env.MORAINE_LOG || undefined, LOG_LEVELS) ??
    fallback
  )
}

export function metricsAddressOf(flag = '0'): ListenAddress | undefined {
  if (flag === 'off') return undefined
  const [, bracketed, plain, digits = ''] = /^(?:\[([\da-fA-F:.]+)\]:|([\w.-]+):)?(\d+)$/.exec(flag) ?? []
  const port = portNumber.parse(digits)
  if (port === undefined) throw new UsageError('--metrics must be PORT, HOST:PORT or off.')
  return { host: bracketed ?? plain ?? '127.0.0.1', port }
}
