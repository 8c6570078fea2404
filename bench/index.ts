// Measures Moraine and its peers, one after the other. docs/performance.md has the method.
import { cpus } from 'node:os'
import { parseArgs } from 'node:util'
import { atLeast, type Bar, verdicts } from './bars.js'
import { benchEmbedded } from './embedded/index.js'
import { type Samples, table } from './report.js'
import { benchScanKinds } from './scan-kinds.js'
import type { Effort } from './suite.js'

interface Suite {
  readonly title: string
  run(effort: Effort): Promise<Samples>
  readonly bars: readonly Bar[]
}

const SUITES: Record<string, Suite> = {
  embedded: {
    title: 'A folder, with cells of 82 bytes: cells or rows a second',
    run: (effort) => benchEmbedded('small', effort),
    bars: [
      atLeast(1.5, 'random writes', 'RocksDB'),
      atLeast(0.7, 'scan', 'RocksDB'),
      atLeast(3, 'scan', 'classic-level'),
      atLeast(1, 'random reads in batches', 'RocksDB', 'random reads'),
      atLeast(1, 'random reads', 'classic-level'),
    ],
  },
  bigtable: {
    title: 'A folder, with values of 1,000 bytes: rows a second',
    run: (effort) => benchEmbedded('bigtable', effort),
    bars: [
      atLeast(1.5, 'random writes', 'RocksDB'),
      atLeast(0.7, 'scan', 'RocksDB'),
      atLeast(3, 'scan', 'classic-level'),
      atLeast(1, 'random reads', 'classic-level'),
    ],
  },
  scans: {
    title: 'Kinds of scan: stored cells a second',
    run: benchScanKinds,
    bars: [
      atLeast(0.9, 'every cell labelled', 'Moraine', 'plain'),
      atLeast(0.5, 'summed, one version', 'Moraine', 'plain'),
      atLeast(0.5, 'summed, four versions', 'Moraine', 'plain'),
    ],
  },
}

const { values: flags, positionals } = parseArgs({
  allowPositionals: true,
  options: { runs: { type: 'string', default: '3' }, scale: { type: 'string', default: '1' } },
})
const effort: Effort = { runs: Number(flags.runs), scale: Number(flags.scale) }
const names = positionals.length > 0 ? positionals : Object.keys(SUITES)
const usable = Number.isInteger(effort.runs) && effort.runs > 0 && effort.scale > 0
if (!usable || !names.every((name) => Object.hasOwn(SUITES, name))) {
  console.error(`Usage: npm run bench -- [--runs 3] [--scale 1] [${Object.keys(SUITES).join(' | ')}]...`)
  process.exit(2)
}

console.log(`${cpus().length} cores of ${cpus()[0]?.model}, Node ${process.version}, ${JSON.stringify(effort)}`)
for (const name of names) {
  const { title, run, bars } = SUITES[name]!
  try {
    const samples = await run(effort)
    console.log(`\n## ${title}\n\n${table(samples)}\n\n${verdicts(bars, samples)}`)
  } catch (error) {
    // A peer that is not installed should not cost the other suites their turn.
    console.error(`The suite ${name} failed:`, error)
    process.exitCode = 1
  }
}
