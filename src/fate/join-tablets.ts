import { intersectSpans, sameBound } from '../data/row-span.js'
import { joinHistories } from '../metadata/change-history.js'
import { joinWriters, narrowWriters } from '../metadata/saved-writers.js'
import type { FileReference, TabletRecord } from '../metadata/tablet-record.js'

interface Link {
  file: FileReference | undefined
  older: Link | undefined
}

/** The record of the one tablet that adjacent tablets at rest become. It takes the row of the last. */
export function joinRecords(parts: readonly TabletRecord[], keepsChanges = true): TabletRecord {
  const last = parts.at(-1)!
  const extent = { ...last.extent, after: parts[0]!.extent.after }
  const greatest = (of: (part: TabletRecord) => number): number =>
    parts.reduce((most, part) => Math.max(most, of(part)), 0)
  return {
    ...last,
    extent,
    time: { type: last.time.type, last: greatest(({ time }) => time.last) },
    compacted: greatest(({ compacted }) => compacted),
    files: joinFiles(parts),
    changes: joinHistories(parts, keepsChanges),
    writers: narrowWriters(joinWriters(parts.map((part) => ({ span: part.extent, saved: part.writers }))), extent),
  }
}

/** Without the rows that lie outside the tablet, which must not come back when it widens. */
export function ownFiles({ files, extent }: TabletRecord): FileReference[] {
  return files.flatMap((file) => {
    const span = intersectSpans(file.span, extent)
    return span ? { ...file, span } : []
  })
}

export function renumbered(oldestFirst: readonly FileReference[]): FileReference[] {
  return oldestFirst.map((file, at) => ({ ...file, order: at + 1 }))
}

/**
 * One order of age that agrees with each part's. Two references to a file that meet at a boundary become one, unless
 * the parts disagree on its age relative to another file that they share.
 */
function joinFiles(parts: readonly TabletRecord[]): FileReference[] {
  const newest: Link = { file: undefined, older: undefined }
  let atBoundary = new Map<string, { link: Link; age: number }>()
  for (const part of parts) {
    const atEnd: typeof atBoundary = new Map()
    let newer = newest
    let newerAge = Number.POSITIVE_INFINITY
    for (const file of ownFiles(part).toReversed()) {
      const key = `${file.time} ${file.path}`
      const twin = sameBound(file.span.after, part.extent.after) ? atBoundary.get(key) : undefined
      if (twin && twin.age < newerAge) {
        twin.link.file = rejoined(twin.link.file!, file)
        newer = twin.link
        newerAge = twin.age
      } else {
        newer.older = { file, older: newer.older }
        newer = newer.older
      }
      if (sameBound(file.span.through, part.extent.through)) atEnd.set(key, { link: newer, age: file.order })
    }
    atBoundary = atEnd
  }
  const files: FileReference[] = []
  for (let link = newest.older; link; link = link.older) files.push(link.file!)
  return renumbered(files.reverse())
}

function rejoined(left: FileReference, right: FileReference): FileReference {
  const span = { after: left.span.after, through: right.span.through }
  return { ...left, span, bytes: left.bytes + right.bytes, cells: left.cells + right.cells }
}
