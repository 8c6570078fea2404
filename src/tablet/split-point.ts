import { sumOf } from '../base/collections.js'
import { isTransient } from '../base/errors.js'
import type { TabletRecord } from '../metadata/tablet-record.js'
import { AUTOMATIC_SPLIT_ROW_BYTES_MAX, SPLIT_ROW_BYTES_MAX } from '../protocol/operations.js'
import type { FileStore } from '../storage/file-store.js'

/** A longer row than this is cut short where it can be, since both tablets and all their file references repeat it. */
const SHORT_ROW_BYTES_MAX = 256

/** The row that best halves a tablet's files, going by their indexes. Undefined when one row holds nearly everything. */
export async function findSplitRow(files: FileStore, record: TabletRecord): Promise<Buffer | undefined> {
  // A damaged file is left out: its readers hear of it, and it must not hold up the server's other splits.
  const unlessTransient = (error: unknown): Promise<never> | [] => (isTransient(error) ? Promise.reject(error) : [])
  const perFile = await Promise.all(
    record.files.map((file) => files.sampleRows(file, file.span).catch(unlessTransient)),
  )
  const samples = perFile.flat().sort((a, b) => a.row.compare(b.row))
  const half = sumOf(samples, (sample) => sample.bytes) / 2
  const places: Array<{ row: Buffer; distance: number }> = []
  let before = 0
  for (const [at, { row, bytes }] of samples.entries()) {
    before += bytes
    const next = samples[at + 1]?.row
    if (next && !next.equals(row)) places.push({ row: between(row, next), distance: Math.abs(before - half) })
  }
  places.sort((a, b) => a.distance - b.distance)
  const within = (bytesMax: number): Buffer | undefined => places.find(({ row }) => row.length <= bytesMax)?.row
  const best = within(SPLIT_ROW_BYTES_MAX) ?? within(AUTOMATIC_SPLIT_ROW_BYTES_MAX)
  return best && Buffer.from(best)
}

/** A short row that is at least `low` and less than `high`. It need not be a row of the table. */
export function between(low: Buffer, high: Buffer): Buffer {
  if (low.length <= SHORT_ROW_BYTES_MAX) return low
  let shared = 0
  while (shared < low.length && low[shared] === high[shared]) shared++
  if (shared === low.length) return low
  if (shared + 1 < high.length) return high.subarray(0, shared + 1)
  // `high` ends where they differ, so any row that begins as `low` does up to there is less.
  const raised = low.findIndex((byte, at) => at > shared && byte < 0xff)
  return raised < 0 ? low : Buffer.concat([low.subarray(0, raised), Buffer.of(0xff)])
}
