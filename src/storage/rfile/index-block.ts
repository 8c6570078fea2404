import { CellBatch, compareKeys, Slot } from '../../data/cell-batch.js'
import type { Range } from '../../data/range.js'
import type { ByteReader } from './byte-reader.js'
import { ByteWriter } from './byte-writer.js'
import { BLOCK_BYTES_MAX, type Region } from './format.js'
import { ROW_SEARCH_BYTES_PER_KEY, RowSearch } from './row-search.js'

const LEVEL_MAX = 64
/** An empty key and a cell count. */
const ENTRY_BYTES_MIN = 10

const enum Column {
  Offset = 0,
  StoredBytes = 1,
  RawBytes = 2,
  Cells = 3,
  Count = 4,
}

const ENTRY_MEMORY_BYTES: number = Slot.Count * 4 + Column.Count * 8 + ROW_SEARCH_BYTES_PER_KEY

/** One decoded block of an index. Each entry has a key that no key of the block or subtree it points to exceeds. */
export class IndexBlock {
  /** 0 if the entries point to data blocks. */
  readonly level: number
  readonly keys: CellBatch
  readonly #columns: Float64Array
  #search: RowSearch | undefined

  /** The form of version 6 and later. */
  static parse(input: ByteReader): IndexBlock {
    const level = input.int32()
    if (level < 0 || level > LEVEL_MAX) throw input.fault(`has the impossible index level ${level}`)
    // Its place among the data blocks and among its neighbours, which a reader that starts at the root can do without.
    input.skip(5)
    return new IndexBlock(input, level, true, () => input.region())
  }

  /** The flat list of versions 3 and 4, whose entries stand for `regions` from `startBlock` on. */
  static parseFlat(input: ByteReader, version: number, regions: readonly Region[], startBlock: number): IndexBlock {
    return new IndexBlock(input, 0, version === 4, (entry) => {
      const region = regions[startBlock + entry]
      if (!region) throw input.fault('lists a block that the container lacks')
      return region
    })
  }

  private constructor(input: ByteReader, level: number, hasPositions: boolean, regionOf: (entry: number) => Region) {
    const count = input.fitting(input.int32(), ENTRY_BYTES_MIN)
    if (count * ENTRY_MEMORY_BYTES > BLOCK_BYTES_MAX) throw input.fault('has too many index entries')
    let remainingAfter: number | undefined
    if (hasPositions) {
      input.skip(4 * count)
      const entryBytes = input.int32()
      remainingAfter = input.remaining - entryBytes
    }
    this.level = level
    this.keys = new CellBatch(input.bytes, new Int32Array(count * Slot.Count), count)
    this.#columns = new Float64Array(count * Column.Count)
    for (let entry = 0; entry < count; entry++) {
      input.keyInto(this.keys.index, entry)
      if (entry > 0 && compareKeys(this.keys, entry - 1, this.keys, entry) > 0) {
        throw input.fault('has index keys out of order')
      }
      const at = entry * Column.Count
      this.#columns[at + Column.Cells] = input.int32()
      const region = regionOf(entry)
      this.#columns[at + Column.Offset] = region.offset
      this.#columns[at + Column.StoredBytes] = region.storedBytes
      this.#columns[at + Column.RawBytes] = region.rawBytes
    }
    if (hasPositions && input.remaining !== remainingAfter) throw input.fault('has index entries of the wrong size')
  }

  get count(): number {
    return this.keys.count
  }

  /** Without the bytes that it was parsed from, which a root shares with others. */
  get tableBytes(): number {
    return this.count * ENTRY_MEMORY_BYTES
  }

  get memoryBytes(): number {
    return this.keys.bytes.length + this.tableBytes
  }

  offset(entry: number): number {
    return this.#columns[entry * Column.Count + Column.Offset]!
  }

  region(entry: number): Region {
    const at = entry * Column.Count
    return {
      offset: this.#columns[at + Column.Offset]!,
      storedBytes: this.#columns[at + Column.StoredBytes]!,
      rawBytes: this.#columns[at + Column.RawBytes]!,
    }
  }

  /** Of the stored size and the raw one. */
  largerSize(entry: number): number {
    const at = entry * Column.Count
    return Math.max(this.#columns[at + Column.StoredBytes]!, this.#columns[at + Column.RawBytes]!)
  }

  /** The first entry whose key is not before the range, or `count`. */
  find(range: Range): number {
    if (!range.start || this.count === 0) return 0
    this.#search ??= new RowSearch(this.keys)
    return this.#search.findStart(range)
  }

  /** Whether the cells of a data block lie between the entry's key and the one before it. */
  brackets(entry: number, cells: CellBatch): boolean {
    return (
      compareKeys(cells, cells.count - 1, this.keys, entry) <= 0 &&
      (entry === 0 || compareKeys(this.keys, entry - 1, cells, 0) <= 0)
    )
  }

  cells(entry: number): number {
    return this.#columns[entry * Column.Count + Column.Cells]!
  }
}

export interface IndexEntry {
  /** A full key. */
  readonly lastKey: Buffer
  readonly cells: number
  readonly region: Region
}

export class IndexBlockBuilder {
  readonly level: number
  /** How many of the group's data blocks come before those that this block covers. */
  readonly first: number
  readonly #positions: ByteWriter = new ByteWriter()
  readonly #entries: ByteWriter = new ByteWriter()
  #lastKey: Buffer | undefined

  constructor(level: number, first: number) {
    this.level = level
    this.first = first
  }

  get count(): number {
    return this.#positions.length / 4
  }

  get sizeBytes(): number {
    return this.#positions.length + this.#entries.length
  }

  get lastKey(): Buffer | undefined {
    return this.#lastKey
  }

  add(entry: IndexEntry): void {
    this.#positions.int32(this.#entries.length)
    this.#entries.bytes(entry.lastKey).int32(entry.cells).region(entry.region)
    this.#lastKey = entry.lastKey
  }

  /** `more` says whether another block follows on this level. */
  build(more: boolean): Buffer {
    const out = new ByteWriter().int32(this.level).int32(this.first).bool(more).int32(this.count)
    return out.bytes(this.#positions.build()).int32(this.#entries.length).bytes(this.#entries.build()).build()
  }
}
