import { type FileHandle, open } from 'node:fs/promises'
import { ignore } from '../../base/async.js'

export interface OpenFile {
  readonly handle: FileHandle
  readonly sizeBytes: number
}

interface Entry {
  readonly file: Promise<OpenFile>
  /** Its readers, and the cache itself until the entry is dropped. The last one closes the file. */
  holders: number
}

/** Keeps the most recently read immutable files open. */
export class HandleCache {
  readonly #capacity: number
  /** Least recently used first. */
  readonly #entries = new Map<string, Entry>()

  constructor(capacity: number) {
    this.#capacity = capacity
  }

  async use<T>(path: string, read: (file: OpenFile) => Promise<T>): Promise<T> {
    const entry = this.#entries.get(path) ?? { file: openFile(path), holders: 1 }
    entry.holders++
    this.#entries.delete(path)
    this.#entries.set(path, entry)
    const eviction = this.#entries.size > this.#capacity && this.drop(this.#entries.keys().next().value!)
    try {
      return await read(await entry.file)
    } catch (error) {
      if (this.#entries.get(path) === entry) await this.drop(path)
      throw error
    } finally {
      await release(entry)
      await eviction
    }
  }

  async drop(path: string): Promise<void> {
    const entry = this.#entries.get(path)
    this.#entries.delete(path)
    if (entry) await release(entry)
  }

  async clear(): Promise<void> {
    await Promise.all([...this.#entries.keys()].map((path) => this.drop(path)))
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
