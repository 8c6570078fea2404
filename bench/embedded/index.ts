// Moraine, RocksDB and classic-level in turn, on the same amount of data and with the same durability.
import { execFileSync } from 'node:child_process'
import { fileURLToPath } from 'node:url'
import { record, type Samples } from '../report.js'
import { type Effort, inScratchFolder } from '../suite.js'
import { CONTENDERS } from './contenders.js'
import { BATCH_CELLS, type Workload } from './workloads.js'

const CHILD = fileURLToPath(new URL('child.ts', import.meta.url))
const SHAPES = { small: { cells: 3_280_000, valueBytes: 50 }, bigtable: { cells: 262_000, valueBytes: 1000 } }

export async function benchEmbedded(kind: Workload['kind'], { runs, scale }: Effort): Promise<Samples> {
  const { valueBytes } = SHAPES[kind]
  const cells = Math.ceil((SHAPES[kind].cells * scale) / BATCH_CELLS) * BATCH_CELLS
  const samples: Samples = new Map()
  // Contenders take turns within each run, so that a slow spell of the machine hits them alike.
  for (let run = 1; run <= runs; run++) {
    for (const contender of Object.keys(CONTENDERS)) {
      console.error(`Run ${run} of ${runs}: ${contender}`)
      await inScratchFolder((directory) => {
        const workload: Workload = { kind, cells, valueBytes, directory }
        const output = execFileSync(process.execPath, [...process.execArgv, CHILD, contender, JSON.stringify(workload)])
        record(samples, contender, JSON.parse(output.toString()))
      })
    }
  }
  return samples
}
