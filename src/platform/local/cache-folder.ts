import { closeSync, constants, fstatSync, openSync, read, type Stats } from 'node:fs'
import { chmod, lstat, mkdir, open as openFile, readdir, statfs, unlink, writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import { promisify } from 'node:util'
import type { CacheDisk } from '../ports.js'
import { systemClock } from '../system.js'
import { DIRECTORY_MODE, FILE_MODE, unlessAbsent } from './disk.js'
import { InlineDisk } from './inline-disk.js'

const OPEN_FILES_MAX = 1024
/** A link or a pipe that someone else has put in a chunk's place is neither followed nor waited for. */
const READ_FLAGS: number = constants.O_RDONLY | constants.O_NOFOLLOW | constants.O_NONBLOCK
const readDescriptor = promisify(read)

interface OpenChunk {
  readonly descriptor: number
  /** Its readers, and the folder itself until it lets go. The last one closes it. */
  holders: number
}

/**
 * The disk cache's files, in a folder that no other user can enter. Once it has been deleted, another user can make one
 * in its place at any moment. So a chunk is written only to a file that the write creates, and read only from our own.
 */
export class CacheFolder implements CacheDisk {
  readonly path: string
  readonly #inline = new InlineDisk(systemClock)
  /** The files that small reads have used, oldest first. */
  readonly #open = new Map<string, OpenChunk>()

  /** Fails unless the folder is this user's own, or can be made. */
  static async open(path: string): Promise<CacheFolder> {
    await makePrivate(path)
    return new CacheFolder(path)
  }

  private constructor(path: string) {
    this.path = path
  }

  list(): Promise<string[]> {
    return readdir(this.path)
  }

  async read(name: string, offset: number, length: number): Promise<Buffer> {
    const buffer = Buffer.allocUnsafe(length)
    const open = this.#open.get(name)
    if (open) open.holders++
    const { bytesRead } = await (open
      ? readDescriptor(open.descriptor, buffer, 0, length, offset).finally(() => release(open))
      : readOwn(join(this.path, name), buffer, offset))
    return buffer.subarray(0, bytesRead)
  }

  readNow(name: string, offset: number, length: number, target: Buffer): boolean {
    const descriptor = this.#open.get(name)?.descriptor ?? this.#inline.attempt(() => this.#openNow(name))
    return descriptor !== undefined && this.#inline.read(descriptor, offset, length, target)
  }

  async write(name: string, bytes: Buffer): Promise<void> {
    // People and cleaning jobs delete caches.
    await makePrivate(this.path)
    await this.remove(name)
    await writeFile(join(this.path, name), bytes, { mode: FILE_MODE, flag: 'wx' })
  }

  async remove(name: string): Promise<void> {
    await unlessAbsent(unlink(join(this.path, name))).finally(() => this.#close(name))
  }

  async freeBytes(): Promise<number> {
    const { bavail, bsize } = await statfs(this.path)
    return bavail * bsize
  }

  close(): void {
    for (const name of this.#open.keys()) this.#close(name)
  }

  #openNow(name: string): number {
    if (this.#open.size >= OPEN_FILES_MAX) this.#close(this.#open.keys().next().value!)
    const descriptor = openSync(`${this.path}/${name}`, READ_FLAGS)
    try {
      requireOwnFile(name, fstatSync(descriptor))
    } catch (error) {
      closeSync(descriptor)
      throw error
    }
    this.#open.set(name, { descriptor, holders: 1 })
    return descriptor
  }

  #close(name: string): void {
    const open = this.#open.get(name)
    this.#open.delete(name)
    if (open) release(open)
  }
}

async function readOwn(path: string, target: Buffer, offset: number): Promise<{ bytesRead: number }> {
  const handle = await openFile(path, READ_FLAGS)
  try {
    requireOwnFile(path, await handle.stat())
    return await handle.read(target, 0, target.length, offset)
  } finally {
    await handle.close()
  }
}

function requireOwnFile(path: string, stats: Stats): void {
  if (!stats.isFile() || !isOwn(stats)) throw new Error(`${path} is not a file of this user`)
}

function isOwn({ uid }: Stats): boolean {
  return uid === (process.getuid?.() ?? uid)
}

function release(open: OpenChunk): void {
  if (--open.holders > 0) return
  // At once, or a burst of small reads would open files faster than the thread pool closes them.
  try {
    closeSync(open.descriptor)
  } catch {
    // The descriptor is freed even so, and nothing was written through it.
  }
}

/** The files hold cells of every label. In a place such as /var/tmp, someone else may have taken the name first. */
async function makePrivate(path: string): Promise<void> {
  await mkdir(path, { recursive: true, mode: DIRECTORY_MODE })
  const stats = await lstat(path)
  if (!stats.isDirectory()) throw new Error(`${path} is a link, not a folder`)
  if (!isOwn(stats)) throw new Error(`${path} belongs to another user`)
  if ((stats.mode & 0o777) !== DIRECTORY_MODE) await chmod(path, DIRECTORY_MODE)
}
