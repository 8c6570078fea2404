// Loads a CSV file, then one ten times larger, and compares time and peak memory.
// Usage: npm run build && npx tsx bench/load.ts [RECORDS]
// The store's own buffers are made small, so that the smaller file fills them too and any growth is the loader's.
import { spawnSync } from 'node:child_process'
import { appendFileSync, mkdtempSync, rmSync, statSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { open } from '../src/index.js'

const CLI: string = fileURLToPath(new URL('../dist/cli/main.js', import.meta.url))
const REPORT_USAGE = 'data:text/javascript,process.on("exit",()=>console.log(JSON.stringify(process.resourceUsage())))'
const CELLS_PER_RECORD = 5
const MIB: number = 2 ** 20

function writeCsv(path: string, records: number): void {
  let text = 'id,name,city,joined,score,note\n'
  for (let at = 0; at < records; at++) {
    // An odd multiplier gives distinct keys in no order.
    const id = (Math.imul(at, 0x9e3779b1) >>> 0).toString(16).padStart(8, '0')
    text += `${id},Person ${at},City ${at % 997},2024-01-${10 + (at % 19)},${at % 1000}.50,"a note, number ${at}"\n`
    if (text.length < MIB && at < records - 1) continue
    appendFileSync(path, text)
    text = ''
  }
}

async function measure(folder: string, records: number): Promise<{ seconds: number; peakMib: number }> {
  const dir = join(folder, `data-${records}`)
  const db = await open({ dir })
  await db.settings.set({ 'tserver.memory.maps.max': '32M' })
  await db.close()
  const file = join(folder, `${records}.csv`)
  writeCsv(file, records)
  const args = ['load', file, '-t', 'bench', '--row', 'id', '--data', dir]
  const start = performance.now()
  const run = spawnSync(process.execPath, ['--import', REPORT_USAGE, CLI, ...args], { encoding: 'utf8' })
  const seconds = (performance.now() - start) / 1000
  if (run.status !== 0) throw new Error(run.stderr)
  const usage: NodeJS.ResourceUsage = JSON.parse(run.stdout.trimEnd().split('\n').at(-1)!)
  const peakMib = usage.maxRSS / 1024
  const cpuSeconds = (usage.userCPUTime + usage.systemCPUTime) / 1e6
  console.log(
    `${records} records, ${(statSync(file).size / MIB).toFixed(0)} MiB: ${seconds.toFixed(1)} s (CPU ${cpuSeconds.toFixed(1)} s), ` +
      `${Math.round((records * CELLS_PER_RECORD) / seconds)} cells/s, peak ${peakMib.toFixed(0)} MiB`,
  )
  return { seconds, peakMib }
}

const records: number = Number(process.argv[2] ?? 200_000)
const folder: string = mkdtempSync(join(tmpdir(), 'moraine-bench-'))
try {
  const small = await measure(folder, records)
  const large = await measure(folder, records * 10)
  const [time, memory] = [large.seconds / small.seconds, large.peakMib / small.peakMib]
  console.log(`Ten times the file: ${time.toFixed(1)} times the time, ${memory.toFixed(2)} times the memory.`)
} finally {
  rmSync(folder, { recursive: true, force: true })
}
