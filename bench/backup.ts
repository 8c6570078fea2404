// The bytes that a second backup adds to its place after 1% of new rows, for an open folder with default settings.
import { execFile } from 'node:child_process'
import { readdir, stat } from 'node:fs/promises'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { promisify } from 'node:util'
import { Mutation, open } from '../dist/index.js'
import { FAMILY, QUALIFIER, valueSource } from './data.js'
import { record, type Samples } from './report.js'
import { type Effort, inScratchFolder } from './suite.js'

const ROWS = 500_000
const CLI = fileURLToPath(new URL('../dist/cli/main.js', import.meta.url))

/** It counts bytes, so one run is enough. */
export function benchBackup({ scale }: Effort): Promise<Samples> {
  const rows = Math.ceil(ROWS * scale)
  return inScratchFolder(async (top) => {
    const [dir, place] = [join(top, 'store'), join(top, 'place')]
    const db = await open({ dir })
    await db.tables.create('t')
    const valueAt = valueSource(100)
    const addAndBackUp = async (step: number, suffix: string): Promise<number> => {
      const writer = db.writer('t')
      for (let at = 0; at < rows; at += step)
        await writer.add(new Mutation(String(at).padStart(12, '0') + suffix).put(FAMILY, QUALIFIER, valueAt(at)))
      await writer.close()
      // Otherwise a compaction of the first load could fall between the two backups.
      if (step === 1) await db.tables.compact('t')
      await promisify(execFile)(process.execPath, [CLI, 'backup', '--data', dir, '--to', place])
      let bytes = 0
      for (const name of await readdir(place, { recursive: true })) {
        const found = await stat(join(place, name))
        if (found.isFile()) bytes += found.size
      }
      return bytes
    }
    const first = await addAndBackUp(1, '')
    const second = (await addAndBackUp(100, 'new')) - first
    await db.close()
    const samples: Samples = new Map()
    record(samples, 'Moraine', { 'first backup': first, 'second backup': second })
    return samples
  })
}
