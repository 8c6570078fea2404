import { viewOf } from '../../data/bytes.js'
import type { CellBatch } from '../../data/cell-batch.js'
import { type Span, spanning } from '../../platform/span.js'
import type { BlockCache } from '../block-cache.js'
import type { BlockDecoder } from './block-decoder.js'
import { ByteReader } from './byte-reader.js'
import { detach, distrust, type FilePorts, type StoredFile } from './container-reader.js'
import { corrupt, type Region } from './format.js'
import { IndexBlock } from './index-block.js'
import { type Layout, readLayout } from './layout.js'
import { RAW_BLOCK_BYTES_MAX, type RawBlock } from './raw-block.js'
import { markBlock } from './row-finder.js'
import { SMALL_BLOCK_BYTES_MAX, type SmallBlocks } from './small-block.js'

/** What all the files of a store share. */
export interface ReadContext extends FilePorts {
  readonly decoder: BlockDecoder
  readonly dataCache: BlockCache
  readonly indexCache: BlockCache
  readonly smallBlocks: SmallBlocks
}

/** Whether to use each cache. A file's layout and its bloom filters go through the index cache either way. */
export interface CacheUse {
  readonly cacheData: boolean
  readonly cacheIndex: boolean
  /** The reader looks at no value, so blocks that bypass the cache may leave theirs out. */
  readonly keysOnly?: boolean | undefined
  /** Reads from the volume become children of this span. */
  readonly currentSpan?: (() => Span | undefined) | undefined
  /** Is told of each read from the volume as it starts. */
  readonly onFetch?: ((fetching: Promise<unknown>) => void) | undefined
}

function placeOf(offset: number, kind: Kind): number {
  return offset * Kind.Count + kind
}

/** The data cache holds a decoded block at its offset. */
function rawPlaceOf(offset: number): number {
  return -1 - offset
}

/** Only decoding checks the order of keys, so a block is searched raw only if it has a checksum. */
export function formOf(layout: Layout, leaf: IndexBlock, entry: number): 'small' | 'marked' | 'decoded' {
  const bytes = leaf.largerSize(entry)
  if (!layout.blocks.checksums || bytes > RAW_BLOCK_BYTES_MAX) return 'decoded'
  return bytes > SMALL_BLOCK_BYTES_MAX ? 'marked' : 'small'
}

/** Keeping this much beyond a block alive is better than copying the block. */
const SPARE_BYTES_MAX = 1024

interface Sized<T> {
  readonly value: T
  readonly memoryBytes: number
}

/** What the index cache holds. It is part of a block's place there, since a damaged file may list one block as two kinds. */
const enum Kind {
  Layout = 0,
  Index = 1,
  Filter = 2,
  Count = 3,
}

/**
 * The way to one file's decoded blocks. It holds none of them, so the caches' bounds hold however many files there
 * are. Each `cached` method answers at once or not at all, and the matching `load` follows a miss.
 */
export class FileAccess {
  readonly path: string
  readonly #context: ReadContext
  readonly #file: StoredFile
  readonly #use: CacheUse
  readonly #key: string

  constructor(context: ReadContext, file: StoredFile, use: CacheUse) {
    this.path = file.path
    this.#context = context
    this.#file = file
    this.#use = use
    this.#key = `@${file.sizeBytes}:${file.path}`
  }

  get context(): ReadContext {
    return this.#context
  }

  get cachesIndex(): boolean {
    return this.#use.cacheIndex
  }

  get keysOnly(): boolean {
    return this.#use.keysOnly === true
  }

  /** How much the data cache may hold, or 0 if this source does not use it. */
  get dataCacheBytes(): number {
    return this.#use.cacheData ? this.#context.dataCache.bytesMax : 0
  }

  cachedLayout(): Layout | undefined {
    return this.#context.indexCache.get<Layout>(this.#key, Kind.Layout)
  }

  loadLayout(): Promise<Layout> {
    return this.#context.indexCache.load(this.#key, Kind.Layout, true, () =>
      this.#watched(
        this.#use.currentSpan?.()?.child('file.open', { path: this.path }),
        readLayout(this.#context, this.#file).catch((error: unknown) => distrust(this.#context, this.path, error)),
      ),
    )
  }

  /** For `isAhead`, see `ReadHint`. */
  fetch({ blocks }: Layout, offset: number, bytes: number, isAhead = false): Promise<Buffer> {
    return this.#watched(
      this.#use.currentSpan?.()?.child('volume.read', { path: this.path, bytes }),
      blocks.fetch(offset, bytes, isAhead),
    )
  }

  /** The stored bytes of adjacent Snappy blocks that have checksums. The cache keeps small ones as look-ups do. */
  async fetchThroughCache(layout: Layout, regions: readonly Region[]): Promise<Buffer> {
    const { smallBlocks, dataCache } = this.#context
    const cached = regions.map(({ offset }) => smallBlocks.get(this.#key, offset))
    if (cached.every((block): block is NonNullable<typeof block> => block?.isSnappy === true)) {
      for (const _ of cached) dataCache.count('hit')
      return Buffer.concat(cached.map(({ bytes, start, end }) => bytes.subarray(start, end)))
    }
    const base = regions[0]!.offset
    const last = regions.at(-1)!
    const fetched = await this.fetch(layout, base, last.offset + last.storedBytes - base, true)
    for (const region of regions) {
      const { offset, storedBytes, rawBytes } = region
      if (Math.max(storedBytes, rawBytes) > SMALL_BLOCK_BYTES_MAX || smallBlocks.get(this.#key, offset)) continue
      const stored = fetched.subarray(offset - base, offset - base + storedBytes)
      // Damage is reported when that block is wanted.
      if (!layout.blocks.checksums?.matches(offset, stored)) continue
      smallBlocks.reserve(storedBytes).set(stored)
      this.#commit(region, storedBytes, true)
    }
    return fetched
  }

  cachedIndex(offset: number): IndexBlock | undefined {
    return this.#use.cacheIndex
      ? this.#context.indexCache.get<IndexBlock>(this.#key, placeOf(offset, Kind.Index))
      : undefined
  }

  loadIndex(layout: Layout, region: Region, isAhead = false): Promise<IndexBlock> {
    return this.#context.indexCache.load(
      this.#key,
      placeOf(region.offset, Kind.Index),
      this.#use.cacheIndex,
      async () => {
        const input = new ByteReader(
          await this.#read(layout, region, isAhead),
          this.path,
          `the index block at offset ${region.offset}`,
        )
        const block = IndexBlock.parse(input)
        input.expectEnd()
        return block
      },
    )
  }

  cachedFilter(offset: number): Buffer | undefined {
    return this.#context.indexCache.get<Sized<Buffer>>(this.#key, placeOf(offset, Kind.Filter))?.value
  }

  async loadFilter(layout: Layout, region: Region, isAhead = false): Promise<Buffer> {
    const load = async (): Promise<Sized<Buffer>> => ({
      value: await this.#read(layout, region, isAhead),
      memoryBytes: region.rawBytes,
    })
    return (await this.#context.indexCache.load(this.#key, placeOf(region.offset, Kind.Filter), true, load)).value
  }

  hasData(offset: number): boolean {
    return this.#use.cacheData && this.#context.dataCache.has(this.#key, offset)
  }

  cachedData(offset: number): CellBatch | undefined {
    return this.#use.cacheData ? this.#context.dataCache.get<Sized<CellBatch>>(this.#key, offset)?.value : undefined
  }

  /** `fetched` holds the block's stored bytes, if they have been asked for already. */
  async loadData(layout: Layout, leaf: IndexBlock, entry: number, fetched?: Promise<Buffer>): Promise<CellBatch> {
    const region = leaf.region(entry)
    const load = async (): Promise<Sized<CellBatch>> => {
      const stored = await (fetched ?? this.fetch(layout, region.offset, region.storedBytes))
      const raw = await layout.blocks.unpack(stored, region, layout.codec)
      const value = this.#context.decoder.decode(raw, leaf.cells(entry), this.path, region.offset)
      return { value, memoryBytes: value.bytes.length + value.index.byteLength }
    }
    return (await this.#context.dataCache.load(this.#key, region.offset, this.#use.cacheData, load)).value
  }

  hasRaw(offset: number): boolean {
    const { smallBlocks, dataCache } = this.#context
    return (
      this.#use.cacheData &&
      (smallBlocks.get(this.#key, offset) !== undefined || dataCache.has(this.#key, rawPlaceOf(offset)))
    )
  }

  /** A data block in whatever form can be had without waiting. */
  blockNow(layout: Layout, leaf: IndexBlock, entry: number): RawBlock | CellBatch | undefined {
    const offset = leaf.offset(entry)
    if (formOf(layout, leaf, entry) !== 'small') return this.#cachedMarked(offset) ?? this.cachedData(offset)
    return this.#cachedSmall(offset) ?? this.cachedData(offset) ?? this.#readSmallNow(layout, leaf.region(entry))
  }

  #cachedMarked(offset: number): RawBlock | undefined {
    return this.#use.cacheData
      ? this.#context.dataCache.get<Sized<RawBlock>>(this.#key, rawPlaceOf(offset))?.value
      : undefined
  }

  async loadMarked(layout: Layout, region: Region): Promise<RawBlock> {
    const { offset, rawBytes } = region
    const load = async (): Promise<Sized<RawBlock>> => {
      const raw = await layout.blocks.unpack(await this.fetch(layout, offset, region.storedBytes), region, layout.codec)
      const bytes = raw.buffer.byteLength > rawBytes + SPARE_BYTES_MAX ? detach(raw) : raw
      const block = { bytes, view: viewOf(bytes), start: 0, end: rawBytes, rawBytes, isSnappy: false, marks: undefined }
      const marks = markBlock(block)
      if (!marks) throw corrupt(this.path, `the block at offset ${offset} is malformed`)
      const markBytes = marks.keys.bytes.length + marks.keys.index.byteLength + marks.ends.byteLength
      return { value: { ...block, marks }, memoryBytes: bytes.buffer.byteLength + markBytes }
    }
    return (await this.#context.dataCache.load(this.#key, rawPlaceOf(offset), this.#use.cacheData, load)).value
  }

  #cachedSmall(offset: number): RawBlock | undefined {
    const block = this.#use.cacheData ? this.#context.smallBlocks.get(this.#key, offset) : undefined
    if (block) this.#context.dataCache.count('hit')
    return block
  }

  /** Undefined if it would mean waiting, or if the read is to show in a trace. */
  #readSmallNow({ blocks, codec }: Layout, region: Region): RawBlock | undefined {
    if (codec === 'gz' || !this.#context.volume.readNow || this.#use.currentSpan?.()) return undefined
    const isRead = blocks.fetchNow(region.offset, this.#context.smallBlocks.reserve(region.storedBytes))
    return isRead ? this.#commit(region, region.storedBytes, codec === 'snappy') : undefined
  }

  async loadSmall(layout: Layout, region: Region): Promise<RawBlock> {
    const { blocks, codec } = layout
    const take = (bytes: Buffer, isSnappy: boolean): RawBlock | undefined => {
      this.#context.smallBlocks.reserve(bytes.length).set(bytes)
      return this.#commit(region, bytes.length, isSnappy)
    }
    const load = async (): Promise<Sized<RawBlock>> => {
      const stored = await this.fetch(layout, region.offset, region.storedBytes)
      if (codec === 'snappy') blocks.checksums?.verify(region.offset, stored)
      const value =
        (codec === 'snappy' && take(stored, true)) || take(await blocks.unpack(stored, region, codec), false)!
      return { value, memoryBytes: 0 }
    }
    // The cache only joins concurrent loads here.
    return (await this.#context.dataCache.load(this.#key, rawPlaceOf(region.offset), false, load)).value
  }

  #commit({ offset, rawBytes }: Region, length: number, isSnappy: boolean): RawBlock | undefined {
    const { cacheData } = this.#use
    const block = this.#context.smallBlocks.commit(this.#key, offset, length, rawBytes, isSnappy, cacheData)
    if (block && cacheData) this.#context.dataCache.count('miss')
    return block
  }

  #watched<T>(span: Span | undefined, fetching: Promise<T>): Promise<T> {
    this.#use.onFetch?.(fetching)
    return spanning(span, fetching)
  }

  async #read(layout: Layout, region: Region, isAhead: boolean): Promise<Buffer> {
    const stored = await this.fetch(layout, region.offset, region.storedBytes, isAhead)
    return detach(await layout.blocks.unpack(stored, region, layout.codec))
  }
}
