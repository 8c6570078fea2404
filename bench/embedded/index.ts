// Moraine, RocksDB and classic-level in turn, on the same amount of data and with the same durability.
import { execFileSync } from 'node:child_process'
import { mkdtempSync, rmSync } from 'node:fs'
import { cpus, tmpdir } from 'node:os'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { parseArgs } from 'node:util'
import { record, type Samples, table } from '../report.js'
import type { Workload } from './contender.js'

const { values: flags } = parseArgs({
  options: {
    runs: { type: 'string', default: '3' },
    cells: { type: 'string', default: '3000000' },
    'value-bytes': { type: 'string', default: '50' },
    reads: { type: 'string', default: '10000' },
    sequential: { type: 'boolean', default: false },
    only: { type: 'string', multiple: true, default: ['Moraine (snappy)', 'Moraine (gz)', 'RocksDB', 'classic-level'] },
  },
})

const shape = {
  cells: Number(flags.cells),
  valueBytes: Number(flags['value-bytes']),
  reads: Number(flags.reads),
  order: flags.sequential ? 'sequential' : 'random',
} as const
const child = fileURLToPath(new URL('child.ts', import.meta.url))
const samples: Samples = new Map()

// Contenders take turns within each run, so that a slow spell of the machine hits them alike.
for (let run = 1; run <= Number(flags.runs); run++) {
  for (const contender of flags.only) {
    console.error(`Run ${run} of ${flags.runs}: ${contender}`)
    const workload: Workload = { ...shape, directory: mkdtempSync(join(tmpdir(), 'moraine-bench-')) }
    try {
      const output = execFileSync(process.execPath, [...process.execArgv, child, contender, JSON.stringify(workload)])
      record(samples, contender, JSON.parse(output.toString()))
    } finally {
      rmSync(workload.directory, { recursive: true, force: true })
    }
  }
}
console.log(
  `${cpus().length} cores of ${cpus()[0]?.model}, Node ${process.version}: ${JSON.stringify(shape)}\nPer second:\n`,
)
console.log(table(samples))
