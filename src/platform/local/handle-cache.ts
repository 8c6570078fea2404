import { type FileHandle, open, stat } from 'node:fs/promises'
import { ignore } from '../../base/async.js'
import type { Cancel, Clock } from '../ports.js'
import { unlessAbsent } from './disk.js'

const REVIEW_INTERVAL_MS = 5000

export interface OpenFile {
  readonly handle: FileHandle
  readonly sizeBytes: number
}

interface Entry {
  readonly location: string
  readonly file: Promise<OpenFile>
  /** Set once the file is open. */
  opened?: OpenFile
  /** Its readers, and the cache itself until the entry is dropped. The last one closes the file. */
  holders: number
}

/** Keeps the most recently read immutable files open, until another process deletes them: an open file keeps its space. */
export class HandleCache {
  readonly #capacity: number
  readonly #clock: Clock
  #cancelReview: Cancel | undefined
  /** Least recently used first. */
  readonly #entries = new Map<string, Entry>()

  constructor(capacity: number, clock: Clock) {
    this.#clock = clock
    this.#capacity = capacity
  }

  /** `path` is the name that the other methods take, and `location` is where the file lies. */
  async use<T>(path: string, location: string, read: (file: OpenFile) => Promise<T>): Promise<T> {
    const entry: Entry = this.#entries.get(path) ?? { location, file: openFile(location), holders: 1 }
    entry.holders++
    this.#entries.delete(path)
    this.#entries.set(path, entry)
    this.#planReview()
    const eviction = this.#entries.size > this.#capacity && this.drop(this.#entries.keys().next().value!)
    try {
      entry.opened ??= await entry.file
      return await read(entry.opened)
    } catch (error) {
      if (this.#entries.get(path) === entry) await this.drop(path)
      throw error
    } finally {
      await release(entry)
      await eviction
    }
  }

  /** For use before the next `await` only. It does not count as a use, so a busy file is opened again now and then. */
  peek(path: string): OpenFile | undefined {
    return this.#entries.get(path)?.opened
  }

  async drop(path: string): Promise<void> {
    const entry = this.#entries.get(path)
    this.#entries.delete(path)
    if (entry) await release(entry)
  }

  async clear(): Promise<void> {
    this.#cancelReview?.()
    this.#cancelReview = undefined
    await Promise.all([...this.#entries.keys()].map((path) => this.drop(path)))
  }

  #planReview(): void {
    this.#cancelReview ??= this.#clock.after(REVIEW_INTERVAL_MS, () => void this.#dropDeleted())
  }

  /** By name, since a network file system does not show on the handle that another machine has deleted the file. */
  async #dropDeleted(): Promise<void> {
    for (const [path, { location }] of [...this.#entries]) {
      const isThere = await unlessAbsent(stat(location)).catch(() => true)
      if (!isThere) await this.drop(path)
    }
    this.#cancelReview = undefined
    if (this.#entries.size > 0) this.#planReview()
  }
}

async function openFile(path: string): Promise<OpenFile> {
  const handle = await open(path, 'r')
  try {
    const stats = await handle.stat()
    if (stats.isDirectory()) throw Object.assign(new Error(`${path} is a directory`), { code: 'EISDIR' })
    return { handle, sizeBytes: stats.size }
  } catch (error) {
    await handle.close()
    throw error
  }
}

async function release(entry: Entry): Promise<void> {
  if (--entry.holders === 0) await entry.file.then(({ handle }) => handle.close()).catch(ignore)
}
