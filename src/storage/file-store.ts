import { Limiter } from '../base/async.js'
import type { Range } from '../data/range.js'
import type { RowSpan } from '../data/row-span.js'
import type { Landmarks } from '../iterators/backwards.js'
import type { CellSource } from '../iterators/iterator.js'
import type { LookUp } from '../iterators/look-up.js'
import type { Compressor, Volume } from '../platform/ports.js'
import { BlockCache } from './block-cache.js'
import { fileLandmarks } from './landmarks.js'
import { BlockDecoder } from './rfile/block-decoder.js'
import type { StoredFile } from './rfile/container-reader.js'
import { type CacheUse, FileAccess, type ReadContext } from './rfile/file-access.js'
import { FileIterator } from './rfile/file-iterator.js'
import { FileLookUp } from './rfile/file-look-up.js'
import { WalkableFile } from './rfile/file-walk.js'
import { describeLayout, type FileDescription, type RowSample, sampleIndex } from './rfile/inspect.js'
import { readLayout } from './rfile/layout.js'
import { SmallBlocks } from './rfile/small-block.js'
import { warmIndexes } from './rfile/warm.js'
import { RFileWriter, type WriteOptions } from './rfile/writer.js'

export type { FileDescription, RFileWriter, StoredFile, WriteOptions }

const FILES_WARMED_AT_ONCE = 8
/** Warming stops here, so that it pushes out nothing that reads have brought in. */
const WARMED_SHARE_MAX = 0.75

export interface FileStoreOptions {
  readonly volume: Pick<Volume, 'read' | 'readNow' | 'create' | 'cache'>
  readonly compressor: Compressor
  /** Both are asked at every use of their cache, so they must be cheap. */
  readonly dataCacheBytes: () => number
  readonly indexCacheBytes: () => number
}

export interface CacheStatistics {
  readonly dataHits: number
  readonly dataMisses: number
  readonly indexHits: number
  readonly indexMisses: number
}

/** Reads and writes the RFiles of a volume, through one data cache and one index cache. */
export class FileStore {
  readonly #context: ReadContext
  readonly #warming = new Limiter(FILES_WARMED_AT_ONCE)

  constructor(options: FileStoreOptions) {
    const dataCache = new BlockCache(options.dataCacheBytes)
    this.#context = {
      volume: options.volume,
      compressor: options.compressor,
      decoder: new BlockDecoder(),
      dataCache,
      smallBlocks: new SmallBlocks(dataCache),
      indexCache: new BlockCache(options.indexCacheBytes),
    }
  }

  /** Does no I/O and holds nothing open, so a source may be kept for as long as its file lasts. */
  source(file: StoredFile, options: CacheUse): CellSource {
    const access = new FileAccess(this.#context, file, options)
    return () => new FileIterator(access)
  }

  /** Only the cells that the look-up asks for. */
  lookUp(file: StoredFile, options: CacheUse, lookUp: LookUp): CellSource {
    const access = new FileAccess(this.#context, file, options)
    return () => new FileLookUp(access, lookUp)
  }

  /** For reads that take only what can be had without waiting. */
  walkable(file: StoredFile, options: CacheUse): WalkableFile {
    return new WalkableFile(new FileAccess(this.#context, file, options))
  }

  landmarks(file: StoredFile, cacheIndex: boolean): Landmarks {
    return fileLandmarks(new FileAccess(this.#context, file, { cacheData: false, cacheIndex }))
  }

  /** From the index alone: the row and the stored size of each data block that ends within the span, in row order. */
  sampleRows(file: StoredFile, span: RowSpan): Promise<RowSample[]> {
    return sampleIndex(new FileAccess(this.#context, file, { cacheData: false, cacheIndex: true }), span)
  }

  /** Loads the file's indexes and filters for the range before any read asks, while the index cache has room. */
  warm(file: StoredFile, range: Range, signal: AbortSignal): Promise<void> {
    const { indexCache } = this.#context
    const access = new FileAccess(this.#context, file, { cacheData: false, cacheIndex: true })
    const isWanted = (): boolean => !signal.aborted && indexCache.bytes < indexCache.bytesMax * WARMED_SHARE_MAX
    return this.#warming.run(() => warmIndexes(access, range, isWanted))
  }

  /** Always reads the file afresh, but only its meta blocks. */
  async describe(file: StoredFile): Promise<FileDescription> {
    return describeLayout(await readLayout(this.#context, file))
  }

  create(path: string, options: WriteOptions): Promise<RFileWriter> {
    return RFileWriter.create(this.#context, path, options)
  }

  cacheStatistics(): CacheStatistics {
    const { dataCache, indexCache } = this.#context
    return {
      dataHits: dataCache.hits,
      dataMisses: dataCache.misses,
      indexHits: indexCache.hits,
      indexMisses: indexCache.misses,
    }
  }
}
