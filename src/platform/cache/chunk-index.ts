import { createHash } from 'node:crypto'
import { crc32 } from 'node:zlib'
import type { PagedChunk } from './pages.js'

/** The format's version, the file's id, the chunk's number and its length. A listing of the names restores the index. */
const NAME = /^1-([0-9a-f]{32})-(\d{1,12})-([1-9]\d{0,8})$/
/** The rest is left for scans and new files, however large the working set grows. */
const WORKING_SHARE_MAX = 0.75

export interface Chunk extends PagedChunk {
  readonly file: CachedFile
  readonly number: number
  readonly name: string
  /** The contents, until the disk has them. */
  unwritten: Buffer | undefined
}

export interface CachedFile {
  readonly id: string
  readonly chunks: Map<number, Chunk>
  /** Unknown for a file of an earlier run, until it is asked for. */
  path?: string
  /** When it was first seen to be out of use, on the monotonic clock. */
  unusedSince?: number | undefined
  isReleased?: boolean
}

/**
 * Which chunks the cache holds, and which goes next. A chunk that a look-up has read belongs to the working set. The
 * others were only scanned or written, and they go first, so that no scan or compaction can push the working set out.
 */
export class ChunkIndex {
  readonly #roomOf: (chunk: Chunk) => number
  readonly #byId = new Map<string, CachedFile>()
  readonly #byPath = new Map<string, CachedFile>()
  // Both are in the order of their last use.
  readonly #working = new Set<Chunk>()
  readonly #passing = new Set<Chunk>()
  #bytes = 0
  #workingBytes = 0

  constructor(roomOf: (chunk: Chunk) => number) {
    this.#roomOf = roomOf
  }

  get bytes(): number {
    return this.#bytes
  }

  files(): CachedFile[] {
    return [...this.#byId.values()]
  }

  file(path: string): CachedFile | undefined {
    const known = this.#byPath.get(path)
    if (known) return known
    const file = this.#byId.get(idOf(path))
    if (!file) return undefined
    file.path = path
    this.#byPath.set(path, file)
    return file
  }

  has(chunk: Chunk): boolean {
    return this.#working.has(chunk) || this.#passing.has(chunk)
  }

  /** Undefined if the chunk is there already. */
  add(path: string, number: number, length: number): Chunk | undefined {
    return this.#add(this.#byPath.get(path)?.id ?? idOf(path), number, length)
  }

  /** Takes in a chunk of an earlier run. Any other name is left alone. */
  restore(name: string): void {
    const [, id, number, length] = NAME.exec(name) ?? []
    if (id) this.#add(id, Number(number), Number(length))
  }

  use(chunk: Chunk, isLookUp: boolean): void {
    if (this.#working.delete(chunk)) return void this.#working.add(chunk)
    if (!this.#passing.delete(chunk)) return
    if (!isLookUp) return void this.#passing.add(chunk)
    this.#working.add(chunk)
    this.#workingBytes += this.#roomOf(chunk)
  }

  /** False if it had gone already. */
  delete(chunk: Chunk): boolean {
    if (this.#working.delete(chunk)) this.#workingBytes -= this.#roomOf(chunk)
    else if (!this.#passing.delete(chunk)) return false
    this.#bytes -= this.#roomOf(chunk)
    const { file } = chunk
    file.chunks.delete(chunk.number)
    if (file.chunks.size > 0) return true
    this.#byId.delete(file.id)
    if (file.path !== undefined) this.#byPath.delete(file.path)
    return true
  }

  /** Whether a further chunk for the working set would push another of that set out. */
  isWorkingSetFull(bytesMax: number): boolean {
    return this.#workingBytes >= bytesMax * WORKING_SHARE_MAX
  }

  /** The next chunk to go, while there are more than `bytesMax`. */
  surplus(bytesMax: number): Chunk | undefined {
    if (this.#bytes <= bytesMax) return undefined
    return (this.isWorkingSetFull(bytesMax) ? this.#working : this.#passing).values().next().value
  }

  #add(id: string, number: number, length: number): Chunk | undefined {
    const file = this.#byId.get(id) ?? { id, chunks: new Map() }
    if (file.chunks.has(number)) return undefined
    const name = `1-${id}-${number}-${length}`
    const chunk = { file, number, length, name, seed: crc32(name), unwritten: undefined }
    this.#byId.set(id, file)
    file.chunks.set(number, chunk)
    this.#passing.add(chunk)
    this.#bytes += this.#roomOf(chunk)
    return chunk
  }
}

/** A path holds its instance's id and a random name, so no two files anywhere share one. */
function idOf(path: string): string {
  return createHash('sha256').update(path).digest('hex').slice(0, 32)
}
