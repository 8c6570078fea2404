import { startCollector } from '../../runtime/process.js'
import { runServer } from '../server-command.js'

export function run(argv: readonly string[]): Promise<number> {
  const description = 'Runs a garbage collector. One works, and any others stand by.'
  return runServer({ role: 'gc', description, starter: () => startCollector }, argv)
}
