import { execFileSync } from 'node:child_process'
import { fileURLToPath } from 'node:url'
import { record, type Samples } from './report.js'
import { inScratchFolder } from './suite.js'

/**
 * Runs `child` once for each contender in each run, in a process and a folder of its own. It gets the contender's name
 * and the workload as JSON, and prints its figures as JSON. Contenders take turns within a run, so that a slow spell of
 * the machine hits them alike.
 */
export async function inTurns(
  child: URL,
  contenders: readonly string[],
  runs: number,
  workload: object,
): Promise<Samples> {
  const samples: Samples = new Map()
  for (let run = 1; run <= runs; run++) {
    for (const contender of contenders) {
      console.error(`Run ${run} of ${runs}: ${contender}`)
      await inScratchFolder((directory) => {
        const args = [...process.execArgv, fileURLToPath(child), contender, JSON.stringify({ ...workload, directory })]
        record(samples, contender, JSON.parse(execFileSync(process.execPath, args).toString()))
      })
    }
  }
  return samples
}
