import { ignore } from '../../base/async.js'
import { EMPTY } from '../../data/bytes.js'
import type { ReadHint, Telemetry, Upload, Volume } from '../ports.js'
import { VolumeDecorator } from '../volume-decorator.js'
import { type CachePorts, ChunkStore } from './chunk-store.js'

/** A store sends this much in a small part of the time that it takes to answer at all. */
const CHUNK_BYTES: number = 256 * 1024
const PAGE_BYTES = 4096

export interface CacheOptions {
  readonly bytesMax: number
  /** Whether a file belongs in the cache. Its name must never be used for other contents. */
  covers(path: string): boolean
  /** Only tests change these. A disk must always be used with the same two. */
  readonly chunkBytes?: number
  readonly pageBytes?: number
}

/** The share of one chunk in a read. */
interface Piece {
  readonly number: number
  /** Within the chunk. */
  readonly start: number
  readonly target: Buffer
}

/**
 * Keeps aligned chunks of a distant volume's files on a local disk. Files never change and names are never reused, so
 * a chunk cannot be stale. Nothing is acknowledged on the strength of the cache: every write goes to the volume.
 */
export class CachedVolume extends VolumeDecorator {
  readonly cache: ChunkStore
  readonly #telemetry: Telemetry
  readonly #covers: (path: string) => boolean
  readonly #chunkBytes: number
  /** The chunks on their way from the volume, by number and path. */
  readonly #arriving = new Map<string, Promise<Buffer>>()

  constructor(volume: Volume, ports: CachePorts, options: CacheOptions) {
    super(volume)
    this.cache = new ChunkStore(ports, options.bytesMax, options.pageBytes ?? PAGE_BYTES)
    this.#telemetry = ports.telemetry
    this.#covers = options.covers
    this.#chunkBytes = options.chunkBytes ?? CHUNK_BYTES
  }

  override read(path: string, offset: number, length: number, hint?: ReadHint): Promise<Buffer> {
    // The volume says what is wrong with any other range.
    const isRange = Number.isSafeInteger(offset) && Number.isSafeInteger(length) && offset >= 0 && length > 0
    return isRange && this.#covers(path) ? this.#read(path, offset, length, hint) : super.read(path, offset, length)
  }

  override readNow(path: string, offset: number, length: number, target: Buffer): boolean {
    if (!this.#covers(path)) return super.readNow(path, offset, length, target)
    const chunks = this.cache.chunksOf(path)
    if (!chunks) return false
    for (let done = 0; done < length; ) {
      const chunk = chunks.get(Math.floor((offset + done) / this.#chunkBytes))
      const start = (offset + done) % this.#chunkBytes
      const end = Math.min(this.#chunkBytes, start + length - done)
      if (!chunk || !this.cache.copyNow(chunk, start, end, target, done)) return false
      done += end - start
    }
    this.#telemetry.metrics?.add('diskCacheHits')
    return true
  }

  override async create(path: string): Promise<Upload> {
    const upload = await super.create(path)
    if (!this.#covers(path)) return upload
    await this.cache.ready
    return this.#keeping(path, upload)
  }

  override async remove(path: string): Promise<void> {
    await super.remove(path)
    this.cache.forget(path)
  }

  async #read(path: string, offset: number, length: number, given: ReadHint | undefined): Promise<Buffer> {
    await this.cache.ready
    const hint = given && offset + length <= given.fileBytes && this.cache.isFilling ? given : undefined
    const chunks = this.cache.chunksOf(path)
    const last = Math.floor((offset + length - 1) / this.#chunkBytes)
    const direct = (): Promise<Buffer> => {
      this.#telemetry.metrics?.add('diskCacheMisses')
      return super.read(path, offset, length)
    }
    // Before anything is allocated, since a damaged index may ask for any length.
    if (!hint && !chunks?.has(last)) return direct()

    const bytes = Buffer.allocUnsafe(length)
    const pieces = this.#piecesOf(offset, bytes)
    const copied = await Promise.all(
      pieces.map(({ number, start, target }) => {
        const chunk = chunks?.get(number)
        return chunk !== undefined && this.cache.copy(chunk, start, target, given?.isAhead === false)
      }),
    )
    const missing = pieces.filter((_, at) => !copied[at])
    if (missing.length > 0 && !(hint && (hint.isAhead || this.cache.admits(path, missing[0]!.number)))) return direct()
    this.#telemetry.metrics?.add(missing.length > 0 ? 'diskCacheMisses' : 'diskCacheHits')
    if (missing.length > 0) await this.#fetch(path, missing, hint!)
    return bytes
  }

  #piecesOf(offset: number, bytes: Buffer): Piece[] {
    const pieces: Piece[] = []
    for (let done = 0; done < bytes.length; ) {
      const start = (offset + done) % this.#chunkBytes
      const target = bytes.subarray(done, done + this.#chunkBytes - start)
      pieces.push({ number: Math.floor((offset + done) / this.#chunkBytes), start, target })
      done += target.length
    }
    return pieces
  }

  /** One request brings all the chunks that are not on their way already, since requests cost more than bytes do. */
  async #fetch(path: string, pieces: readonly Piece[], { fileBytes, isAhead }: ReadHint): Promise<void> {
    const chunkBytes = this.#chunkBytes
    const keyOf = (number: number): string => `${number} ${path}`
    const wanted = pieces.map(({ number }) => number).filter((number) => !this.#arriving.has(keyOf(number)))
    if (wanted.length > 0) {
      const base = wanted[0]! * chunkBytes
      const fetched = super.read(path, base, Math.min(fileBytes, (wanted.at(-1)! + 1) * chunkBytes) - base)
      for (const number of wanted) {
        const arriving = fetched
          .then((all) => {
            const chunk = all.subarray(number * chunkBytes - base, (number + 1) * chunkBytes - base)
            this.cache.put(path, number, chunk, !isAhead)
            return chunk
          })
          .finally(() => this.#arriving.delete(keyOf(number)))
        this.#arriving.set(keyOf(number), arriving)
      }
    }
    await Promise.all(
      pieces.map(async ({ number, start, target }) => {
        const chunk = await this.#arriving.get(keyOf(number))!
        // The reader that asked for the chunk may have taken the file to be shorter.
        if (chunk.length >= start + target.length) chunk.copy(target, 0, start)
        else target.set(await super.read(path, number * chunkBytes + start, target.length))
      }),
    )
  }

  /** Nobody learns the path before the upload has finished, so its chunks may go in as they come. */
  #keeping(path: string, upload: Upload): Upload {
    let rest = EMPTY
    let number = 0
    let isOpen = true
    const discard = (): void => {
      if (isOpen) this.cache.forget(path)
      isOpen = false
    }
    const failed = (error: unknown): never => {
      discard()
      throw error
    }
    return {
      write: async (bytes) => {
        await upload.write(bytes).catch(failed)
        if (!isOpen) return
        rest = Buffer.concat([rest, bytes])
        for (; rest.length >= this.#chunkBytes; rest = rest.subarray(this.#chunkBytes))
          this.cache.put(path, number++, rest.subarray(0, this.#chunkBytes), false)
      },
      finish: async () => {
        await upload.finish().catch(failed)
        if (isOpen && rest.length > 0) this.cache.put(path, number, rest, false)
        isOpen = false
      },
      abort: () => {
        discard()
        return upload.abort().catch(ignore)
      },
    }
  }
}
