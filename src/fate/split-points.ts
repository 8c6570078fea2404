import { sumOf } from '../base/collections.js'
import { invalidArgument } from '../base/errors.js'
import { bisect } from '../data/batch-search.js'
import { intersectSpans, type RowSpan } from '../data/row-span.js'
import { narrowHistory } from '../metadata/change-history.js'
import { narrowWriters } from '../metadata/saved-writers.js'
import type { FileReference, TabletRecord } from '../metadata/tablet-record.js'
import { SPLIT_ROW_BYTES_MAX } from '../protocol/operations.js'
import type { FileStore } from '../storage/file-store.js'

/** Sorted, without repeats. */
export function sortedSplits(splits: readonly Buffer[], bytesMax: number = SPLIT_ROW_BYTES_MAX): Buffer[] {
  if (splits.some((split) => split.length > bytesMax)) {
    throw invalidArgument(`A split point may have at most ${bytesMax} bytes`)
  }
  return splits.toSorted(Buffer.compare).filter((split, at, all) => at === 0 || !split.equals(all[at - 1]!))
}

/** The pieces into which sorted split points cut a span. */
export function piecesOf(span: RowSpan, splits: readonly Buffer[]): RowSpan[] {
  const { after, through } = span
  const first = bisect(0, splits.length, (at) => !after || splits[at]!.compare(after) > 0)
  const end = bisect(0, splits.length, (at) => through !== undefined && splits[at]!.compare(through) >= 0)
  const inside = splits.slice(first, end)
  return [...inside, through].map((each, at) => ({ after: at === 0 ? after : inside[at - 1], through: each }))
}

/** The records of the tablets that one at rest splits into. They share its files, each for its own rows. */
export async function splitRecord(
  files: FileStore,
  parent: TabletRecord,
  pieces: readonly RowSpan[],
): Promise<TabletRecord[]> {
  const shares = await Promise.all(parent.files.map((file) => shareOut(files, file, pieces)))
  return pieces.map((piece, at) => ({
    ...parent,
    extent: { tableId: parent.extent.tableId, ...piece },
    files: shares.flatMap((references) => references[at] ?? []),
    writers: narrowWriters(parent.writers, piece),
    changes: narrowHistory(parent, piece, pieces.length),
  }))
}

/** Sizes are only estimates, so a file that cannot be read is shared out evenly and does not hold the split up. */
export async function shareOut(
  files: FileStore,
  file: FileReference,
  pieces: readonly RowSpan[],
): Promise<Array<FileReference | undefined>> {
  const spans = pieces.map((piece) => intersectSpans(piece, file.span))
  const sampled = pieces.map(() => 0)
  for (const { row, bytes } of await files.sampleRows(file, file.span).catch(() => [])) {
    sampled[bisect(0, pieces.length, (at) => (pieces[at]!.through?.compare(row) ?? 1) >= 0)]! += bytes
  }
  const weights = sampled.some((bytes) => bytes > 0) ? sampled : spans.map((span) => (span ? 1 : 0))
  const total = sumOf(weights, (weight) => weight)
  return spans.map((span, at) => {
    const share = (amount: number): number => Math.ceil((amount * weights[at]!) / total)
    return span && { ...file, span, bytes: share(file.bytes), cells: share(file.cells) }
  })
}
