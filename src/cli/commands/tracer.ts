import { startTracer } from '../../runtime/tracer.js'
import { runServer } from '../server-command.js'

export function run(argv: readonly string[]): Promise<number> {
  const description = 'Runs a tracer, which stores and exports spans. Several can share the work.'
  return runServer(
    { role: 'tracer', description, starter: () => (options, site) => startTracer(options, site.otlp) },
    argv,
  )
}
