import { type FileHandle, mkdir, open, readdir, rename, rmdir, stat, unlink } from 'node:fs/promises'
import { dirname, join, resolve } from 'node:path'
import { ignore, Limiter } from '../../base/async.js'
import { invalidArgument } from '../../base/errors.js'
import { checkPath, checkReadRange, directoryPrefix, fileNotFound, fileTooShort, uploadEnded } from '../checks.js'
import type { Clock, Upload, Volume, VolumeEntry } from '../ports.js'
import { backgroundClock, systemClock } from '../system.js'
import { DIRECTORY_MODE, FILE_MODE, hasErrno, isAbsent, syncDirectory, unlessAbsent, writeFully } from './disk.js'
import { Gate } from './gate.js'
import { HandleCache, type OpenFile } from './handle-cache.js'
import { InlineDisk } from './inline-disk.js'

const UPLOAD_SUFFIX = '.moraine-upload'
const OPEN_FILES_MAX = 128
/** The system takes a read's length as 32 bits. */
const READ_BYTES_MAX: number = 2 ** 30

interface FolderVolumeOptions {
  readonly openFilesMax?: number
  readonly clock?: Clock
}

/** Immutable files below an existing directory. Symbolic links that its owner put there are followed. */
export class FolderVolume implements Volume {
  readonly #root: string
  readonly #gate = new Gate()
  readonly #handles: HandleCache
  readonly #inline = new InlineDisk(systemClock)
  /** The open files of unfinished uploads, by path. */
  readonly #uploads = new Map<string, FileHandle>()
  /** Keeps an empty directory from being pruned just as an upload starts in it. */
  readonly #treeTurns = new Limiter(1)

  constructor(directory: string, { openFilesMax = OPEN_FILES_MAX, clock = backgroundClock }: FolderVolumeOptions = {}) {
    this.#root = resolve(directory)
    this.#handles = new HandleCache(openFilesMax, clock)
  }

  read(path: string, offset: number, length: number): Promise<Buffer> {
    return this.#onFile(path, async (file) => {
      checkReadRange(path, offset, length)
      try {
        return await this.#handles.use(path, file, (opened) => readExactly(file, opened, offset, length))
      } catch (error) {
        throw isAbsent(error) || hasErrno(error, 'EISDIR') ? fileNotFound(file) : error
      }
    })
  }

  readNow(path: string, offset: number, length: number, target: Buffer): boolean {
    const opened = this.#gate.closed ? undefined : this.#handles.peek(path)
    return opened !== undefined && offset >= 0 && this.#inline.read(opened.handle.fd, offset, length, target)
  }

  size(path: string): Promise<number> {
    return this.#onFile(path, async (file) => {
      const sizeBytes = await sizeOf(file)
      if (sizeBytes === undefined) throw fileNotFound(file)
      return sizeBytes
    })
  }

  create(path: string): Promise<Upload> {
    return this.#onFile(path, (file) =>
      this.#treeTurns.run(async () => {
        await mkdir(dirname(file), { recursive: true, mode: DIRECTORY_MODE })
        const handle = await open(file + UPLOAD_SUFFIX, 'wx', FILE_MODE)
        this.#uploads.set(path, handle)
        return this.#upload(path, handle)
      }),
    )
  }

  async *list(directory: string): AsyncIterable<VolumeEntry> {
    for await (const path of this.#walk(directoryPrefix(directory))) {
      if (path.endsWith(UPLOAD_SUFFIX)) continue
      const file = join(this.#root, path)
      const sizeBytes = await this.#gate.run(file, () => sizeOf(file))
      if (sizeBytes !== undefined) yield { path, sizeBytes }
    }
  }

  remove(path: string): Promise<void> {
    return this.#onFile(path, async (file) => {
      if ((await sizeOf(file)) !== undefined) await this.#unlink(path, '')
      await this.#handles.drop(path)
    })
  }

  async discardUploads(directory: string, keep: (path: string) => boolean): Promise<void> {
    for await (const found of this.#walk(directoryPrefix(directory))) {
      const path = found.slice(0, -UPLOAD_SUFFIX.length)
      if (!found.endsWith(UPLOAD_SUFFIX) || keep(path)) continue
      await this.#gate.run(join(this.#root, found), () => this.#discard(path))
    }
  }

  /** Unfinished uploads are discarded. */
  async close(): Promise<void> {
    await this.#gate.close()
    await Promise.all([...this.#uploads.keys()].map((path) => this.#discard(path).catch(ignore)))
    await this.#handles.clear()
  }

  #upload(path: string, handle: FileHandle): Upload {
    const isLive = (): boolean => this.#uploads.get(path) === handle
    // Any failure ends the upload, so neither a file with a hole nor one whose sync failed can be finished.
    const step = (task: (file: string) => Promise<void>): Promise<void> =>
      this.#onFile(path, async (file) => {
        if (!isLive()) throw uploadEnded(file)
        try {
          await task(file)
        } catch (error) {
          if (isLive()) await this.#discard(path).catch(ignore)
          throw error
        }
      })
    let sizeBytes = 0
    return {
      write: (bytes) =>
        step(async () => {
          sizeBytes = await writeFully(handle, [bytes], sizeBytes)
        }),
      finish: () =>
        step(async (file) => {
          await handle.sync()
          await handle.close()
          await rename(file + UPLOAD_SUFFIX, file)
          this.#uploads.delete(path)
          // Any directory on the way may be as new as the file.
          await Promise.all([...this.#parentsOf(path), this.#root].map(syncDirectory))
        }),
      abort: () => step(() => this.#discard(path)).catch(ignore),
    }
  }

  async #discard(path: string): Promise<void> {
    const handle = this.#uploads.get(path)
    this.#uploads.delete(path)
    await handle?.close().catch(ignore)
    await this.#unlink(path, UPLOAD_SUFFIX)
  }

  /** Also prunes the directories that this leaves empty. */
  async #unlink(path: string, suffix: string): Promise<void> {
    await unlessAbsent(unlink(join(this.#root, path + suffix)))
    await this.#treeTurns
      .run(async () => {
        for (const parent of this.#parentsOf(path)) await rmdir(parent)
      })
      .catch(ignore)
  }

  /** The directories between a file and the root, innermost first. */
  #parentsOf(path: string): string[] {
    const parents: string[] = []
    for (let parent = dirname(path); parent !== '.'; parent = dirname(parent)) parents.push(join(this.#root, parent))
    return parents
  }

  async *#walk(prefix: string): AsyncGenerator<string> {
    const directory = join(this.#root, prefix)
    const entries = await this.#gate.run(directory, () => unlessAbsent(readdir(directory, { withFileTypes: true })))
    for (const entry of entries ?? []) {
      if (entry.isDirectory()) yield* this.#walk(`${prefix}${entry.name}/`)
      else yield prefix + entry.name
    }
  }

  #onFile<T>(path: string, task: (file: string) => Promise<T>): Promise<T> {
    const file = join(this.#root, path)
    return this.#gate.run(file, () => {
      checkPath(path)
      if (path.endsWith(UPLOAD_SUFFIX))
        throw invalidArgument(`The path ${path} has the reserved ending ${UPLOAD_SUFFIX}`)
      return task(file)
    })
  }
}

/** Undefined if there is no such file. */
async function sizeOf(file: string): Promise<number | undefined> {
  const stats = await unlessAbsent(stat(file))
  return stats?.isFile() ? stats.size : undefined
}

async function readExactly(
  file: string,
  { handle, sizeBytes }: OpenFile,
  offset: number,
  length: number,
): Promise<Buffer> {
  // Checked first, so that a damaged length allocates nothing.
  if (offset + length > sizeBytes) throw fileTooShort(file, offset + length)
  const bytes = Buffer.allocUnsafe(length)
  for (let filled = 0; filled < length; ) {
    const { bytesRead } = await handle.read(bytes, filled, Math.min(length - filled, READ_BYTES_MAX), offset + filled)
    if (bytesRead === 0) throw fileTooShort(file, offset + length)
    filled += bytesRead
  }
  return bytes
}
