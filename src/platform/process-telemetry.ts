import { Metrics } from './metrics.js'
import type { Clock, Telemetry } from './ports.js'
import { RecentWarnings } from './recent-warnings.js'

export interface ProcessTelemetry extends Telemetry {
  readonly metrics: Metrics
  readonly warnings: RecentWarnings
}

/** Gives one server process its own metrics and warnings, and puts its name on each entry. Doing so twice does nothing. */
export function processTelemetry(name: string, clock: Clock, output: Telemetry): ProcessTelemetry {
  if (output.metrics && output.warnings) return output as ProcessTelemetry
  const metrics = new Metrics()
  const warnings = new RecentWarnings()
  return {
    metrics,
    warnings,
    probe: (probe) => output.probe(probe),
    shrinks: output.shrinks,
    log(level, message, fields = {}) {
      if (level === 'warn' || level === 'error') {
        metrics.add(level === 'warn' ? 'warnings' : 'errors')
        warnings.add(level, message, fields, clock.now())
      }
      output.log(level, message, { process: name, ...fields })
    },
  }
}
