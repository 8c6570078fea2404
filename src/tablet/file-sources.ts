import type { Configuration } from '../config/configuration.js'
import { spanRange } from '../data/row-span.js'
import type { CellSource } from '../iterators/iterator.js'
import type { LookUp } from '../iterators/look-up.js'
import { clipSource, withTimestamp } from '../iterators/sources.js'
import type { FileReference } from '../metadata/tablet-record.js'
import type { Compaction } from '../storage/compaction.js'
import type { FileStore } from '../storage/file-store.js'
import type { CacheUse } from '../storage/rfile/file-access.js'

/** The cells that references stand for, newest file first. */
export function fileSources(
  files: FileStore,
  oldestFirst: readonly FileReference[],
  caching: CacheUse,
  lookUp?: LookUp,
): CellSource[] {
  return oldestFirst.toReversed().map((reference) => {
    const whole = lookUp ? files.lookUp(reference, caching, lookUp) : files.source(reference, caching)
    const timed = reference.time === undefined ? whole : withTimestamp(whole, BigInt(reference.time))
    return reference.span.after || reference.span.through ? clipSource(timed, spanRange(reference.span)) : timed
  })
}

export function fileFormat(table: Configuration): Compaction['format'] {
  const bloom = { depth: table.get('table.bloom.key.functor'), errorRate: table.get('table.bloom.error.rate') }
  return {
    codec: table.get('table.file.compress.type'),
    blockBytes: table.get('table.file.compress.blocksize'),
    indexBlockBytes: table.get('table.file.compress.blocksize.index'),
    bloom: table.get('table.bloom.enabled') ? bloom : undefined,
  }
}
