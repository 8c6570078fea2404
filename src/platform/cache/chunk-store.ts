import { ignore, Limiter } from '../../base/async.js'
import { messageOf } from '../../base/errors.js'
import type { CacheDisk, Clock, Telemetry, VolumeCache } from '../ports.js'
import { within } from '../time.js'
import { type CachedFile, type Chunk, ChunkIndex } from './chunk-index.js'
import { Pages } from './pages.js'

const CHANGES_AT_ONCE = 8
/** Chunks that would wait for the disk beyond this are not kept. */
const UNWRITTEN_BYTES_MAX: number = 64 * 1024 * 1024
/** The volume is asked instead after this long. */
const DISK_WAIT_MS = 2000
/** After a failure, the disk is left alone for this long. */
const REST_MS = 30_000
const TEND_INTERVAL_MS = 5000
/** Long enough for a tablet to come back after a restart or a split. */
const UNUSED_MS_MAX: number = 10 * 60_000
/** The cache takes at most this share of the room that the disk would have without it. */
const DISK_SHARE_MAX = 0.5
const MISSES_REMEMBERED = 8192
const SCRATCH_BYTES: number = 64 * 1024

export interface CachePorts {
  readonly disk: CacheDisk
  readonly clock: Clock
  readonly telemetry: Telemetry
}

/**
 * The chunks on a disk that is trusted with nothing. It syncs nothing and locks nothing: a crash, another process or a
 * person may tear, change or remove any file. Each page is checked at each read, and whatever fails counts as absent.
 */
export class ChunkStore implements VolumeCache {
  /** Resolves once the chunks of an earlier run are known, or have been waited for long enough. */
  readonly ready: Promise<void>
  readonly #ports: CachePorts
  readonly #pages: Pages
  readonly #index: ChunkIndex
  readonly #changes = new Limiter(CHANGES_AT_ONCE)
  readonly #scratch: Buffer = Buffer.allocUnsafe(SCRATCH_BYTES)
  /** Chunks that one look-up has missed, oldest first. */
  readonly #missed = new Set<string>()
  readonly #bytesMax: number
  #diskBytesMax: number = Number.POSITIVE_INFINITY
  #unwrittenBytes = 0
  #writesRestUntil = 0
  #readsRestUntil = 0
  #tendedAt: number
  #isMeasuring = false
  /** Each kind of trouble is a warning once, or a failing disk would fill the log. */
  readonly #reported = new Set<string>()

  constructor(ports: CachePorts, bytesMax: number, pageBytes: number) {
    this.#ports = ports
    this.#bytesMax = bytesMax
    this.#pages = new Pages(pageBytes)
    // A file takes up whole blocks of the disk.
    this.#index = new ChunkIndex(
      (chunk) => Math.ceil(this.#pages.storedEnd(chunk, chunk.length) / pageBytes) * pageBytes,
    )
    this.#tendedAt = ports.clock.monotonic()
    this.ready = within(ports.clock, DISK_WAIT_MS, this.#restore(), ignore)
  }

  get usedBytes(): number {
    return this.#index.bytes
  }

  /** Whether a chunk that is fetched now is likely to be kept. */
  get isFilling(): boolean {
    return this.#unwrittenBytes < UNWRITTEN_BYTES_MAX && this.#ports.clock.monotonic() >= this.#writesRestUntil
  }

  /**
   * Whether a look-up that has missed should bring in its whole chunk. Once the working set is full, it takes a second
   * miss. Random reads of a table far larger than the cache would otherwise fetch and write a chunk for each block.
   */
  admits(path: string, number: number): boolean {
    const key = `${number} ${path}`
    if (!this.#index.isWorkingSetFull(this.#limit()) || this.#missed.delete(key)) return true
    if (this.#missed.add(key).size > MISSES_REMEMBERED) this.#missed.delete(this.#missed.values().next().value!)
    return false
  }

  chunksOf(path: string): ReadonlyMap<number, Chunk> | undefined {
    return this.#index.file(path)?.chunks
  }

  /** The caller must not change `bytes` afterwards. */
  put(path: string, number: number, bytes: Buffer, isLookUp: boolean): void {
    const chunk = this.isFilling ? this.#index.add(path, number, bytes.length) : undefined
    if (!chunk) return
    chunk.unwritten = bytes
    this.#unwrittenBytes += bytes.length
    this.#index.use(chunk, isLookUp)
    this.#trim()
    void this.#changes.run(() => this.#write(chunk, bytes))
  }

  /** Copies the chunk's bytes from `start` to `end`, unless that would mean waiting. Damage is left for `copy` to find. */
  copyNow(chunk: Chunk, start: number, end: number, target: Buffer, targetStart: number): boolean {
    if (end > chunk.length) return false
    this.#index.use(chunk, true)
    if (chunk.unwritten) return chunk.unwritten.copy(target, targetStart, start, end) > 0
    const offset = this.#pages.storedStart(start)
    const length = this.#pages.storedEnd(chunk, end) - offset
    return (
      length <= SCRATCH_BYTES &&
      this.#ports.disk.readNow(chunk.name, offset, length, this.#scratch) &&
      this.#pages.decode(chunk, this.#scratch, start, end, target, targetStart)
    )
  }

  /** Fills `target` with the chunk's bytes from `start` on, or gives false. It never fails. */
  async copy(chunk: Chunk, start: number, target: Buffer, isLookUp: boolean): Promise<boolean> {
    const { disk, clock, telemetry } = this.#ports
    const end = start + target.length
    if (end > chunk.length || clock.monotonic() < this.#readsRestUntil) return false
    this.#index.use(chunk, isLookUp)
    if (chunk.unwritten) return chunk.unwritten.copy(target, 0, start, end) > 0
    const offset = this.#pages.storedStart(start)
    const reading = disk.read(chunk.name, offset, this.#pages.storedEnd(chunk, end) - offset).catch(ignore)
    const stored = await within(clock, DISK_WAIT_MS, reading, () => 'late' as const)
    if (stored === 'late') {
      this.#readsRestUntil = clock.monotonic() + DISK_WAIT_MS
      return false
    }
    if (stored && this.#pages.decode(chunk, stored, start, end, target, 0)) return true
    if (!this.#drop(chunk)) return false
    telemetry.probe('cached chunk damaged')
    telemetry.metrics?.add('diskCacheFaults')
    this.#report('A chunk in the disk cache was damaged or missing, and is read from its volume again')
    return false
  }

  forget(path: string): void {
    const file = this.#index.file(path)
    if (file) this.#dropFile(file)
  }

  release(path: string): void {
    const file = this.#index.file(path)
    if (file) file.isReleased = true
  }

  tend(pathsInUse: () => Iterable<string>): void {
    const now = this.#ports.clock.monotonic()
    if (now - this.#tendedAt < TEND_INTERVAL_MS) return
    this.#tendedAt = now
    const used = new Set(Array.from(pathsInUse(), (path) => this.#index.file(path)))
    for (const file of this.#index.files()) {
      file.unusedSince = used.has(file) ? undefined : (file.unusedSince ?? now)
      if (file.unusedSince === undefined || (!file.isReleased && now - file.unusedSince < UNUSED_MS_MAX)) continue
      this.#ports.telemetry.probe('unused file leaves the disk cache')
      this.#dropFile(file)
    }
    void this.#measureDisk()
  }

  async #restore(): Promise<void> {
    try {
      for (const name of await this.#ports.disk.list()) this.#index.restore(name)
      if (this.#index.bytes > 0) this.#ports.telemetry.probe('disk cache kept over a restart')
    } catch (error) {
      this.#rest(error)
    }
    await this.#measureDisk()
  }

  async #measureDisk(): Promise<void> {
    if (this.#isMeasuring) return
    this.#isMeasuring = true
    const freeBytes = await this.#ports.disk.freeBytes().catch(ignore)
    this.#isMeasuring = false
    if (typeof freeBytes === 'number') this.#diskBytesMax = (freeBytes + this.#index.bytes) * DISK_SHARE_MAX
    this.#trim()
  }

  async #write(chunk: Chunk, bytes: Buffer): Promise<void> {
    const { disk } = this.#ports
    try {
      if (!this.#index.has(chunk)) return
      await disk.write(chunk.name, this.#pages.encode(chunk, bytes))
    } catch (error) {
      this.#index.delete(chunk)
      this.#rest(error)
    } finally {
      chunk.unwritten = undefined
      this.#unwrittenBytes -= bytes.length
    }
    if (!this.#index.has(chunk)) await disk.remove(chunk.name).catch(ignore)
  }

  #limit(): number {
    return Math.min(this.#bytesMax, this.#diskBytesMax)
  }

  #trim(): void {
    const bytesMax = this.#limit()
    for (let chunk = this.#index.surplus(bytesMax); chunk; chunk = this.#index.surplus(bytesMax)) this.#drop(chunk)
  }

  #dropFile(file: CachedFile): void {
    for (const chunk of [...file.chunks.values()]) this.#drop(chunk)
  }

  /** The write of an unwritten chunk sees that it has gone, and cleans up after itself. */
  #drop(chunk: Chunk): boolean {
    if (!this.#index.delete(chunk)) return false
    if (!chunk.unwritten) this.#changes.run(() => this.#ports.disk.remove(chunk.name)).catch(ignore)
    return true
  }

  #rest(error: unknown): void {
    this.#writesRestUntil = this.#ports.clock.monotonic() + REST_MS
    this.#ports.telemetry.metrics?.add('diskCacheFaults')
    this.#report('The disk cache cannot be written, so reads may be slow', { cause: messageOf(error) })
  }

  #report(message: string, fields?: Readonly<Record<string, string>>): void {
    this.#ports.telemetry.log(this.#reported.has(message) ? 'debug' : 'warn', message, fields)
    this.#reported.add(message)
  }
}
