import { type FileHandle, open } from 'node:fs/promises'
import { ignore } from '../../base/async.js'

export interface OpenFile {
  readonly handle: FileHandle
  readonly sizeBytes: number
}

interface Entry {
  readonly file: Promise<OpenFile>
  /** Set once the file is open. */
  opened?: OpenFile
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

  /** `path` is the name that the other methods take, and `location` is where the file lies. */
  async use<T>(path: string, location: string, read: (file: OpenFile) => Promise<T>): Promise<T> {
    const entry: Entry = this.#entries.get(path) ?? { file: openFile(location), holders: 1 }
    entry.holders++
    this.#entries.delete(path)
    this.#entries.set(path, entry)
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
