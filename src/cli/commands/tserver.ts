import { widenHeapHeadroom } from '../../platform/heap-headroom.js'
import type { Starter } from '../../runtime/cluster.js'
import { startTabletServer } from '../../runtime/process.js'
import { runServer } from '../server-command.js'

const start: Starter = (options) => {
  widenHeapHeadroom()
  return startTabletServer(options)
}

export function run(argv: readonly string[]): Promise<number> {
  const description = 'Runs a tablet server.'
  return runServer({ role: 'tserver', description, starter: () => start }, argv)
}
