import { constants, type FileHandle, open } from 'node:fs/promises'
import { ignore } from '../../base/async.js'
import type { MoraineError } from '../../base/errors.js'
import { diskError, isFull, missing, unknownState, unlessAbsent, writeFully, writeSynced } from './disk.js'
import { type FileKind, FrameReader, fileHeader, frame } from './frames.js'

/**
 * On Linux O_DSYNC makes each write an fdatasync too, in one trip to the thread pool. Elsewhere it does not flush the
 * drive's cache, which a separate sync does.
 */
const WRITES_SYNC: boolean = process.platform === 'linux'
const OPEN_FLAGS: number = constants.O_RDWR | (WRITES_SYNC ? constants.O_DSYNC : 0)

/** A file of numbered records, open for durable appends. Await each call before the next. */
export class RecordFile {
  readonly #path: string
  readonly #handle: FileHandle
  #sizeBytes: number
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

  /** Gives the record's position once it is durable. After STORAGE_FULL the file is as it was. */
  async append(bytes: Buffer): Promise<number> {
    this.checkSound()
    try {
      const end = await writeFully(this.#handle, frame(this.#nextPosition, bytes), this.#sizeBytes)
      if (!WRITES_SYNC) await this.#handle.datasync()
      this.#sizeBytes = end
      return this.#nextPosition++
    } catch (error) {
      if (!isFull(error)) throw this.fail(error)
      await this.#rollBack()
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
  close(): Promise<void> {
    return this.#handle.close().catch(ignore)
  }

  async #rollBack(): Promise<void> {
    try {
      await this.#handle.truncate(this.#sizeBytes)
      await this.#handle.datasync()
    } catch (error) {
      throw this.fail(error)
    }
  }
}
