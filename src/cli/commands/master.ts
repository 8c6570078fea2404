import { runServer } from '../server-command.js'

export function run(argv: readonly string[]): Promise<number> {
  return runServer('master', 'Runs a master. One leads, and any others stand by.', argv)
}
