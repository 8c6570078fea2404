import { supervising } from '../actors/supervisor.js'
import { tracerMachine } from '../actors/tracer/machine.js'
import { Tracer } from '../actors/tracer/tracer.js'
import { type OtlpSettings, otlpExporter } from '../platform/otlp.js'
import { type ProcessOptions, type RunningProcess, startProcess } from './process.js'

const supervisedTracer = supervising(tracerMachine)

export function startTracer(options: ProcessOptions, otlp?: OtlpSettings): RunningProcess {
  const exporter = otlp && otlpExporter(otlp)
  return startProcess('tracer', options, supervisedTracer, (own, signal) => new Tracer({ ...own, exporter }, signal))
}
