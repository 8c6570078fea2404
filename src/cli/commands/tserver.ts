import { startTabletServer } from '../../runtime/process.js'
import { runServer } from '../server-command.js'

export function run(argv: readonly string[]): Promise<number> {
  const description = 'Runs a tablet server.'
  return runServer({ role: 'tserver', description, starter: () => startTabletServer }, argv)
}
