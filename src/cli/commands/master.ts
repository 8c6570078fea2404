import { startMaster } from '../../runtime/process.js'
import { runServer } from '../server-command.js'

export function run(argv: readonly string[]): Promise<number> {
  const description = 'Runs a master. One leads, and any others stand by.'
  return runServer({ role: 'master', description, starter: () => startMaster }, argv)
}
