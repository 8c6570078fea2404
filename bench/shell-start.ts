// How long a one-command shell takes on an existing folder, beside a Node process that does nothing.
import { spawnSync } from 'node:child_process'
import { fileURLToPath } from 'node:url'
import { record, type Samples } from './report.js'
import { inScratchFolder } from './suite.js'

const CLI: string = fileURLToPath(new URL('../dist/cli/main.js', import.meta.url))
/** A start is so short that one run alone says little. */
const STARTS_PER_RUN = 5

/** Without NODE_ variables: NODE_EXTRA_CA_CERTS, for one, slows every start and so would flatter the ratio. */
const ENVIRONMENT = Object.fromEntries(Object.entries(process.env).filter(([name]) => !name.startsWith('NODE_')))

function timeNode(args: readonly string[], expected: string): number {
  const start = performance.now()
  const { status, stdout, stderr } = spawnSync(process.execPath, args, { env: ENVIRONMENT, encoding: 'utf8' })
  const elapsedMs = performance.now() - start
  if (status !== 0 || stdout !== expected)
    throw new Error(`node ${args.join(' ')} ended with ${status}, and printed ${JSON.stringify(stdout + stderr)}`)
  return elapsedMs
}

/** In milliseconds. `tables` reads only the catalog. `scan` also has the tablets hosted, and unloaded again. */
export async function benchShellStart(runs: number): Promise<Samples> {
  return inScratchFolder((directory) => {
    const shell = (commands: string, expected: string): number =>
      timeNode([CLI, 'shell', '--data', directory, '-e', commands], expected)
    shell('createtable people\ninsert ada name first Ada', '')
    const samples: Samples = new Map()
    for (let start = 0; start < runs * STARTS_PER_RUN; start++) {
      record(samples, 'Moraine', {
        tables: shell('tables', 'accumulo.metadata\naccumulo.root\npeople\n'),
        scan: shell('scan -t people', 'ada name:first []\tAda\n'),
      })
      const bare = timeNode(['-e', '0'], '')
      record(samples, 'node -e 0', { tables: bare, scan: bare })
    }
    return samples
  })
}
