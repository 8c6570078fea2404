// Reads and writes RFiles outside any server.
import { type Cell, cellsOf } from '../data/cell.js'
import type { Range } from '../data/range.js'
import { ALL_FAMILIES } from '../iterators/iterator.js'
import { threadPoolCompressor } from '../platform/local/compressor.js'
import type { Volume } from '../platform/ports.js'
import { FileStore, type StoredFile } from '../storage/file-store.js'

const INDEX_CACHE_BYTES: number = 16 * 1024 * 1024

export function fileStoreOn(volume: Volume): FileStore {
  const caches = { dataCacheBytes: () => 0, indexCacheBytes: () => INDEX_CACHE_BYTES }
  return new FileStore({ volume, compressor: threadPoolCompressor, ...caches })
}

export async function* storedCells(store: FileStore, file: StoredFile, range: Range): AsyncGenerator<Cell[], void> {
  const iterator = store.source(file, { cacheData: false, cacheIndex: true })()
  iterator.seek(range, ALL_FAMILIES)
  for (let batch = await iterator.nextBatch(); batch; batch = await iterator.nextBatch()) yield cellsOf(batch)
}
