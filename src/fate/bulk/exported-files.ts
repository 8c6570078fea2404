import { groupBy, sumOf } from '../../base/collections.js'
import { invalidArgument } from '../../base/errors.js'
import { intersectSpans, type RowSpan, spanRange } from '../../data/row-span.js'
import { ALL_FAMILIES } from '../../iterators/iterator.js'
import { describeExtent } from '../../metadata/extent.js'
import type { FileReference, TabletRecord } from '../../metadata/tablet-record.js'
import type { FileStore } from '../../storage/file-store.js'
import type { ExportedFile } from './export-format.js'

/**
 * A tablet's files as an export lists them: once each, and clipped only to the tablet. Merges and range deletes leave
 * narrower references. It refuses those that would then read differently.
 */
export async function exportedFiles(store: FileStore, { extent, files }: TabletRecord): Promise<ExportedFile[]> {
  const refusal = (): Error =>
    invalidArgument(
      `The tablet ${describeExtent(extent)} uses only part of a file, which an export cannot express. Compact the table first.`,
    )
  const byPath = groupBy(files, (file) => file.path)
  const ageOf = new Map([...byPath.keys()].map((path, age) => [path, age]))
  const overtakes = (newer: FileReference, older: FileReference): boolean =>
    ageOf.get(newer.path)! <= ageOf.get(older.path)! && intersectSpans(newer.span, older.span) !== undefined
  if (
    byPath.size < files.length &&
    files.some((file, at) => files.slice(0, at).some((older) => overtakes(file, older)))
  )
    throw refusal()
  const exported: ExportedFile[] = []
  for (const [path, references] of byPath) {
    const first = references[0]!
    if (references.some(({ time }) => time !== first.time)) throw refusal()
    for (const gap of gapsIn(extent, references)) {
      const iterator = store.source(first, { cacheData: false, cacheIndex: true })()
      iterator.seek(spanRange(gap), ALL_FAMILIES)
      if (await iterator.nextBatch()) throw refusal()
    }
    const [bytes, cells] = [sumOf(references, (each) => each.bytes), sumOf(references, (each) => each.cells)]
    exported.push({ path, bytes, cells, time: first.time })
  }
  return exported
}

function gapsIn(whole: RowSpan, references: readonly FileReference[]): RowSpan[] {
  let gaps: RowSpan[] = [whole]
  for (const { span } of references) {
    const outside = [span.after && { through: span.after }, span.through && { after: span.through }]
    gaps = gaps.flatMap((gap) => outside.flatMap((side) => (side && intersectSpans(gap, side)) ?? []))
  }
  return gaps
}
