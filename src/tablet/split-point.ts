import { sumOf } from '../base/collections.js'
import { isTransient } from '../base/errors.js'
import type { TabletRecord } from '../metadata/tablet-record.js'
import { SPLIT_ROW_BYTES_MAX } from '../protocol/operations.js'
import type { FileStore } from '../storage/file-store.js'

/** The row that best halves a tablet's files, going by their indexes. Undefined when one row holds nearly everything. */
export async function findSplitRow(files: FileStore, record: TabletRecord): Promise<Buffer | undefined> {
  // A damaged file is left out: its readers hear of it, and it must not hold up the server's other splits.
  const unlessTransient = (error: unknown): Promise<never> | [] => (isTransient(error) ? Promise.reject(error) : [])
  const perFile = await Promise.all(
    record.files.map((file) => files.sampleRows(file, file.span).catch(unlessTransient)),
  )
  const samples = perFile.flat().sort((a, b) => a.row.compare(b.row))
  const half = sumOf(samples, (sample) => sample.bytes) / 2
  let best: { row: Buffer; distance: number } | undefined
  let before = 0
  for (const [at, { row, bytes }] of samples.entries()) {
    before += bytes
    const isLastOfRow = samples[at + 1]?.row.equals(row) === false
    const distance = Math.abs(before - half)
    if (isLastOfRow && row.length <= SPLIT_ROW_BYTES_MAX && (!best || distance < best.distance))
      best = { row, distance }
  }
  return best && Buffer.from(best.row)
}
