// Measures Moraine and its peers, one after the other. docs/performance.md has the method.

import { cpus } from 'node:os'
import { parseArgs } from 'node:util'
import { benchBackup } from './backup.js'
import { atLeast, atMost, type Bar, verdicts } from './bars.js'
import { benchChanges } from './changes.js'
import { benchCluster, CLUSTER_BARS } from './cluster/index.js'
import { benchEmbedded, embeddedBars } from './embedded/index.js'
import { benchEverydayReads } from './everyday-reads.js'
import { benchMemory } from './memory.js'
import { type Samples, table } from './report.js'
import { benchScanKinds } from './scan-kinds.js'
import { benchShellStart } from './shell-start.js'
import { benchSnapshots } from './snapshots.js'
import type { Effort } from './suite.js'
import { benchYcsb, ycsbBars } from './ycsb/index.js'

interface Suite {
  readonly title: string
  run(effort: Effort): Promise<Samples>
  readonly bars: readonly Bar[]
}

const SHELL_STARTS_PER_RUN = 7

const SUITES: Record<string, Suite> = {
  embedded: {
    title: 'A folder, with cells of 82 bytes: cells, rows or calls a second',
    run: (effort) => benchEmbedded('small', effort),
    bars: embeddedBars('small'),
  },
  bigtable: {
    title: 'A folder, with values of 1,000 bytes: cells, rows or calls a second',
    run: (effort) => benchEmbedded('large', effort),
    bars: embeddedBars('large'),
  },
  ycsb: {
    title: "A folder, under YCSB's workloads: operations a second",
    run: benchYcsb,
    bars: ycsbBars('classic-level'),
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
  reads: {
    title: 'The latest rows, and a count: milliseconds',
    run: benchEverydayReads,
    bars: [
      atMost(2, 'last 50 rows', 'Moraine', 'first 50 rows'),
      atMost(2, 'last 50 of a prefix', 'Moraine', 'first 50 of a prefix'),
      atMost(0.5, 'count', 'Moraine', 'counting by a scan'),
    ],
  },
  snapshots: {
    title: 'A snapshot of a flushed table: milliseconds',
    run: benchSnapshots,
    // A fifth allows for noise. Work that grew with the data would show as several times.
    bars: [atMost(1.2, 'snapshot, ten times the data', 'Moraine', 'snapshot')],
  },
  backup: {
    title: 'A second backup, after 1% of new rows: bytes',
    run: benchBackup,
    bars: [atMost(0.05, 'second backup', 'Moraine', 'first backup')],
  },
  changes: {
    title: 'The change feed, on a mini cluster',
    run: benchChanges,
    bars: [
      atLeast(0.75, 'ingest with a feed (cells/s)', 'Moraine', 'ingest without a feed (cells/s)'),
      atLeast(1, 'catching up (changes/s)', 'Moraine', 'ingest without a feed (cells/s)'),
      atMost(1, 'p99 from acknowledgement to follower (ms)', 'Moraine', 'aim (ms)'),
    ],
  },
  cluster: {
    title: 'A cluster of two tablet servers',
    run: (effort) => benchCluster({ ...effort, s3SiteFile: flags['s3-site-file'] }),
    bars: CLUSTER_BARS,
  },
  shell: {
    title: 'One shell command on a folder: milliseconds',
    run: ({ runs }) => benchShellStart(runs * SHELL_STARTS_PER_RUN),
    bars: [atMost(8, 'tables', 'node -e 0')],
  },
  memory: {
    title: "A store's resident memory: MiB",
    run: benchMemory,
    bars: [atMost(1, 'peak at ten times the data', 'Maps and caches plus 300 MB')],
  },
}

const { values: flags, positionals } = parseArgs({
  allowPositionals: true,
  options: {
    runs: { type: 'string', default: '3' },
    scale: { type: 'string', default: '1' },
    's3-site-file': { type: 'string' },
  },
})
const effort: Effort = { runs: Number(flags.runs), scale: Number(flags.scale) }
const names = positionals.length > 0 ? positionals : Object.keys(SUITES)
const usable = Number.isInteger(effort.runs) && effort.runs > 0 && effort.scale > 0
if (!usable || !names.every((name) => Object.hasOwn(SUITES, name))) {
  console.error(
    `Usage: npm run bench -- [--runs 3] [--scale 1] [--s3-site-file FILE] [${Object.keys(SUITES).join(' | ')}]...`,
  )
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
