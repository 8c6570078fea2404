// What the file references of tablets say about sizes.
import { groupBy, sumOf } from '../base/collections.js'
import type { RowSpan } from '../data/row-span.js'
import { fileNameOf } from '../metadata/file-paths.js'
import type { TabletRecord } from '../metadata/tablet-record.js'

export interface DiskUsage {
  /** Sorted. These tables, and no other of those asked about, refer to the files. */
  readonly tables: readonly string[]
  readonly bytes: number
}

export interface MergeRun extends RowSpan {
  readonly tablets: number
}

/** Each file counts once. A table without files gets an entry of no bytes. */
export function diskUsageOf(tables: ReadonlyMap<string, readonly TabletRecord[]>): DiskUsage[] {
  const files = new Map<string, { users: Set<string>; bytes: number }>()
  const empty: DiskUsage[] = []
  for (const table of [...tables.keys()].sort()) {
    const references = tables.get(table)!.flatMap((tablet) => tablet.files)
    if (references.length === 0) empty.push({ tables: [table], bytes: 0 })
    for (const { path, sizeBytes } of references) {
      const file = files.get(fileNameOf(path)) ?? { users: new Set(), bytes: sizeBytes }
      files.set(fileNameOf(path), file)
      file.users.add(table)
    }
  }
  const shared = [...groupBy(files.values(), ({ users }) => [...users].join(' ')).values()].map((group) => ({
    tables: [...group[0]!.users],
    bytes: sumOf(group, ({ bytes }) => bytes),
  }))
  return [...shared, ...empty].sort((a, b) => (a.tables.join(' ') < b.tables.join(' ') ? -1 : 1))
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
