import { sumOf } from '../base/collections.js'
import type { RowSpan } from '../data/row-span.js'
import type { TabletRecord } from '../metadata/tablet-record.js'

export interface MergeRun extends RowSpan {
  readonly tablets: number
}

/** Runs of two or more adjacent tablets that stay within the goal, or with `force` go on until they pass it. */
export function mergeRuns(tablets: readonly TabletRecord[], goalBytes: number, force: boolean): MergeRun[] {
  const runs: TabletRecord[][] = []
  let runBytes = Number.POSITIVE_INFINITY
  for (const tablet of tablets) {
    const bytes = sumOf(tablet.files, (file) => file.bytes)
    if (runs.length === 0 || runBytes + (force ? 0 : bytes) > goalBytes) {
      runs.push([])
      runBytes = 0
    }
    runs.at(-1)!.push(tablet)
    runBytes += bytes
  }
  return runs
    .filter((run) => run.length > 1)
    .map((run) => ({ after: run[0]!.extent.after, through: run.at(-1)!.extent.through, tablets: run.length }))
}
