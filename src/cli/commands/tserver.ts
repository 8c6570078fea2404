import { runServer } from '../server-command.js'

export function run(argv: readonly string[]): Promise<number> {
  return runServer('tserver', 'Runs a tablet server.', argv)
}
