import { chunksOf, sumOf } from '../base/collections.js'

/** A tablet with this many times more files than it may have, or compact at once, compacts this fraction of them. */
const CROWDED = 16

export interface CompactionRules {
  readonly ratio: number
  /** With this many files, some are compacted whatever their sizes. */
  readonly tabletFilesMax: number
  readonly inputFilesMax: number
}

/**
 * The files to compact next, out of a tablet's files listed oldest first. They are always adjacent in age: that keeps
 * equal keys in order, and keeps a combiner from folding values across a delete marker in a file that it cannot see.
 */
export function planCompaction<File extends { readonly bytes: number }>(
  files: readonly File[],
  { ratio, tabletFilesMax, inputFilesMax }: CompactionRules,
): readonly File[] {
  // After a large merge. Each compaction rewrites the tablet's row, so a few files at a time would take quadratic time.
  if (files.length > CROWDED * Math.max(2, inputFilesMax, tabletFilesMax))
    return cheapest(chunksOf(files, Math.ceil(files.length / CROWDED)).slice(0, -1))
  const longest = Math.min(files.length, Math.max(2, inputFilesMax))
  for (let length = longest; length >= 2; length--) {
    const worthwhile = windows(files, length).filter(
      (window) => totalBytes(window) > ratio * Math.max(...window.map((file) => file.bytes)),
    )
    if (worthwhile.length > 0) return cheapest(worthwhile)
  }
  if (files.length < 2 || files.length < tabletFilesMax) return []
  const excess = files.length - tabletFilesMax
  return cheapest(windows(files, Math.min(longest, excess + 2)))
}

function windows<File>(files: readonly File[], length: number): File[][] {
  return Array.from({ length: files.length - length + 1 }, (_, start) => files.slice(start, start + length))
}

function totalBytes(files: ReadonlyArray<{ readonly bytes: number }>): number {
  return sumOf(files, (file) => file.bytes)
}

function cheapest<File extends { readonly bytes: number }>(candidates: readonly File[][]): File[] {
  return candidates.reduce((best, window) => (totalBytes(window) < totalBytes(best) ? window : best))
}
