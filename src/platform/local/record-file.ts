import { constants, type FileHandle, open } from 'node:fs/promises'
import { ignore } from '../../base/async.js'
import type { MoraineError } from '../../base/errors.js'
import { lengthOf } from '../../base/pieces.js'
import { systemClock } from '../system.js'
import { diskError, isFull, missing, unknownState, unlessAbsent, writeFully, writeSynced } from './disk.js'
import { type FileKind, FrameReader, fileHeader, frame } from './frames.js'
import { InlineDisk } from './inline-disk.js'

/**
 * On Linux O_DSYNC makes each write an fdatasync too, in one trip to the thread pool. Elsewhere it does not flush the
 * drive's cache, which a separate sync does.
 */
const WRITES_SYNC: boolean = process.platform === 'linux'
const OPEN_FLAGS: number = constants.O_RDWR | (WRITES_SYNC ? constants.O_DSYNC : 0)

/**
 * To sync a file that has grown, the file system must commit its own journal too, which takes longer than the record
 * does. So after a run of small records, zeros are written ahead, and the next records overwrite them.
 */
const SMALL_RECORD_BYTES: number = 16 * 1024
const SMALL_RUN_MIN = 32
const ROOM: Buffer = Buffer.alloc(256 * 1024)

/** A file of numbered records, open for durable appends. Await each call before the next. */
export class RecordFile {
  readonly #path: string
  readonly #handle: FileHandle
  readonly #inline = new InlineDisk(systemClock)
  #sizeBytes: number
  /** Where the zeros after the last record end, if there are any. */
  #roomEnd = 0
  #smallRun = 0
  #nextPosition: number
  #failure: MoraineError | undefined

  private constructor(path: string, handle: FileHandle, sizeBytes: number, nextPosition: number) {
    this.#path = path
    this.#handle = handle
    this.#sizeBytes = sizeBytes
    this.#nextPosition = nextPosition
  }

  /** Writes a new file whose records count from 1. The caller makes its name durable. */
  static write(path: string, kind: FileKind, records: readonly Buffer[] = []): Promise<void> {
    return writeSynced(path, [fileHeader(kind), ...records.flatMap((bytes, index) => frame(index + 1, bytes))])
  }

  /** Checks every record and cuts off a torn last one. Nothing is cut if `accept` throws on seeing the others. */
  static async open(
    path: string,
    kind: FileKind,
    firstPosition: number,
    accept: (records: Buffer[]) => void = ignore,
  ): Promise<RecordFile> {
    const handle = await unlessAbsent(open(path, OPEN_FLAGS))
    if (!handle) throw missing(path)
    try {
      const contents = await handle.readFile()
      const reader = new FrameReader(path, kind, contents, firstPosition)
      accept(Array.from(reader.records(), (record) => record.bytes))
      if (reader.offset < contents.length) await handle.truncate(reader.offset)
      // A killed process may have left its last record in the page cache only.
      await handle.datasync()
      return new RecordFile(path, handle, reader.offset, reader.nextPosition)
    } catch (error) {
      await handle.close()
      throw diskError(path, error)
    }
  }

  get sizeBytes(): number {
    return this.#sizeBytes
  }

  get nextPosition(): number {
    return this.#nextPosition
  }

  /**
   * Gives the record's position once it is durable. After STORAGE_FULL the file has the same records as before. Zeros are
   * written ahead only while the file stays within `sizeBytesMax`.
   */
  async append(bytes: Buffer, sizeBytesMax = 0): Promise<number> {
    this.checkSound()
    const chunks = frame(this.#nextPosition, bytes)
    const end = this.#sizeBytes + lengthOf(chunks)
    this.#smallRun = bytes.length <= SMALL_RECORD_BYTES ? this.#smallRun + 1 : 0
    const makesRoom = end >= this.#roomEnd && this.#smallRun > SMALL_RUN_MIN && end + ROOM.length <= sizeBytesMax
    // A record must not end exactly with the room: with a sector missing, it would pass for damage and not for torn.
    if (makesRoom || end === this.#roomEnd) chunks.push(ROOM.subarray(0, makesRoom ? ROOM.length : 1))
    try {
      const isQuick = WRITES_SYNC && this.#smallRun > 0 && end < this.#roomEnd
      if (!isQuick || this.#sizeBytes + this.#inline.write(this.#handle.fd, this.#sizeBytes, chunks) < end)
        this.#roomEnd = Math.max(this.#roomEnd, await writeFully(this.#handle, chunks, this.#sizeBytes))
      if (!WRITES_SYNC) await this.#handle.datasync()
      this.#sizeBytes = end
      return this.#nextPosition++
    } catch (error) {
      if (!isFull(error)) throw this.fail(error)
      await this.#rollBack()
      if (makesRoom) return this.append(bytes)
      throw diskError(this.#path, error)
    }
  }

  /** Marks what is on the disk as unknown. Only reopening can tell, so until then `checkSound` throws. */
  fail(cause: unknown): MoraineError {
    this.#failure ??= unknownState(this.#path, cause)
    return this.#failure
  }

  checkSound(): void {
    if (this.#failure) throw this.#failure
  }

  /** Never fails: every record is durable already. */
  async close(): Promise<void> {
    if (this.#roomEnd > this.#sizeBytes && !this.#failure) await this.#handle.truncate(this.#sizeBytes).catch(ignore)
    await this.#handle.close().catch(ignore)
  }

  async #rollBack(): Promise<void> {
    this.#roomEnd = 0
    this.#smallRun = 0
    try {
      await this.#handle.truncate(this.#sizeBytes)
      await this.#handle.datasync()
    } catch (error) {
      throw this.fail(error)
    }
  }
}
