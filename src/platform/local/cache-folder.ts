import { closeSync, openSync } from 'node:fs'
import { chmod, lstat, mkdir, readdir, statfs, unlink, writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import type { CacheDisk } from '../ports.js'
import { systemClock } from '../system.js'
import { DIRECTORY_MODE, FILE_MODE, isAbsent, unlessAbsent, withFile } from './disk.js'
import { InlineDisk } from './inline-disk.js'

const OPEN_FILES_MAX = 1024

/** The disk cache's files, in a folder that no other user can enter. */
export class CacheFolder implements CacheDisk {
  readonly path: string
  readonly #inline = new InlineDisk(systemClock)
  /** Only `readNow` uses them, so none is in use when it is closed. Oldest first. */
  readonly #descriptors = new Map<string, number>()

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

  read(name: string, offset: number, length: number): Promise<Buffer> {
    return withFile(join(this.path, name), 'r', async (handle) => {
      const { buffer, bytesRead } = await handle.read(Buffer.allocUnsafe(length), 0, length, offset)
      return buffer.subarray(0, bytesRead)
    })
  }

  readNow(name: string, offset: number, length: number, target: Buffer): boolean {
    const descriptor = this.#descriptors.get(name) ?? this.#inline.attempt(() => this.#open(name))
    return descriptor !== undefined && this.#inline.read(descriptor, offset, length, target)
  }

  async write(name: string, bytes: Buffer): Promise<void> {
    const write = (): Promise<void> => writeFile(join(this.path, name), bytes, { mode: FILE_MODE })
    this.#close(name)
    await write().catch(async (error: unknown) => {
      if (!isAbsent(error)) throw error
      // People and cleaning jobs delete caches.
      await makePrivate(this.path)
      await write()
    })
  }

  async remove(name: string): Promise<void> {
    await unlessAbsent(unlink(join(this.path, name))).finally(() => this.#close(name))
  }

  async freeBytes(): Promise<number> {
    const { bavail, bsize } = await statfs(this.path)
    return bavail * bsize
  }

  close(): void {
    for (const name of this.#descriptors.keys()) this.#close(name)
  }

  #open(name: string): number {
    if (this.#descriptors.size >= OPEN_FILES_MAX) this.#close(this.#descriptors.keys().next().value!)
    const descriptor = openSync(`${this.path}/${name}`, 'r')
    this.#descriptors.set(name, descriptor)
    return descriptor
  }

  #close(name: string): void {
    const descriptor = this.#descriptors.get(name)
    this.#descriptors.delete(name)
    if (descriptor !== undefined) closeSync(descriptor)
  }
}

/** The files hold cells of every label. In a place such as /var/tmp, someone else may have taken the name first. */
async function makePrivate(path: string): Promise<void> {
  await mkdir(path, { recursive: true, mode: DIRECTORY_MODE })
  const stats = await lstat(path)
  if (!stats.isDirectory()) throw new Error(`${path} is a link, not a folder`)
  if (stats.uid !== (process.getuid?.() ?? stats.uid)) throw new Error(`${path} belongs to another user`)
  await chmod(path, DIRECTORY_MODE)
}
