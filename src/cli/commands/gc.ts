import { runServer } from '../server-command.js'

export function run(argv: readonly string[]): Promise<number> {
  return runServer('gc', 'Runs a garbage collector. One works, and any others stand by.', argv)
}
