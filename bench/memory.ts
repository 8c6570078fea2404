// A store's peak memory through ingest, a scan and look-ups, with some data and with ten times as much.
// Its maps and caches are made small, so that the smaller table fills them too.
import { execFileSync } from 'node:child_process'
import { fileURLToPath } from 'node:url'
import { buildSync } from 'esbuild'
import { record, type Samples } from './report.js'
import { type Effort, inScratchFolder } from './suite.js'

const FOLDER: string = fileURLToPath(new URL('.', import.meta.url))
const CELLS = 400_000
const CONFIGURED_MIB = { 'tserver.memory.maps.max': 32, 'tserver.cache.data.size': 32, 'tserver.cache.index.size': 8 }
/** What a server may take beyond its maps and caches: 300 MB. */
const OVERHEAD_MIB: number = 300e6 / 2 ** 20

/** MiB of resident memory. The process is a client too, which counts against the server. */
export async function benchMemory({ runs, scale }: Effort): Promise<Samples> {
  const settings = Object.fromEntries(Object.entries(CONFIGURED_MIB).map(([name, mib]) => [name, `${mib}M`]))
  const allowed = Object.values(CONFIGURED_MIB).reduce((sum, mib) => sum + mib, OVERHEAD_MIB)
  const program = compiledChild()
  const peakMib = (cells: number): Promise<number> =>
    inScratchFolder((dir) => {
      const task = JSON.stringify({ dir, settings, cells: Math.ceil(cells) })
      return Number(execFileSync(process.execPath, ['--input-type=module', '-e', program, task], { cwd: FOLDER }))
    })
  const samples: Samples = new Map()
  for (let run = 1; run <= runs; run++) {
    console.error(`Run ${run} of ${runs}: memory`)
    const [some, tenfold] = [await peakMib(CELLS * scale), await peakMib(CELLS * scale * 10)]
    record(samples, 'Moraine', { peak: some, 'peak at ten times the data': tenfold })
    record(samples, 'Maps and caches plus 300 MB', { peak: allowed, 'peak at ten times the data': allowed })
  }
  return samples
}

/** A loader of TypeScript would add a thread of its own to the memory that is measured. */
function compiledChild(): string {
  return buildSync({
    absWorkingDir: FOLDER,
    entryPoints: ['memory-child.ts'],
    bundle: true,
    external: ['../dist/index.js'],
    format: 'esm',
    platform: 'node',
    write: false,
  }).outputFiles[0]!.text
}
