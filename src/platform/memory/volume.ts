import { checkPath, checkReadRange, directoryPrefix, fileNotFound, fileTooShort, uploadEnded } from '../checks.js'
import type { Upload, Volume, VolumeEntry } from '../ports.js'

export class MemoryVolume implements Volume {
  readonly #files = new Map<string, Buffer>()
  readonly #uploads = new Set<{ readonly path: string }>()

  async read(path: string, offset: number, length: number): Promise<Buffer> {
    checkReadRange(path, offset, length)
    const file = this.#find(path)
    if (offset + length > file.length) throw fileTooShort(path, offset + length)
    return Buffer.from(file.subarray(offset, offset + length))
  }

  readNow(path: string, offset: number, length: number, target: Buffer): boolean {
    const file = this.#files.get(path)
    if (!file || offset < 0 || offset + length > file.length) return false
    return file.copy(target, 0, offset, offset + length) === length
  }

  async size(path: string): Promise<number> {
    checkPath(path)
    return this.#find(path).length
  }

  async create(path: string): Promise<Upload> {
    checkPath(path)
    const upload = { path }
    const chunks: Buffer[] = []
    this.#uploads.add(upload)
    return {
      write: async (bytes) => {
        if (!this.#uploads.has(upload)) throw uploadEnded(path)
        chunks.push(bytes)
      },
      finish: async () => {
        if (!this.#uploads.delete(upload)) throw uploadEnded(path)
        this.#files.set(path, Buffer.concat(chunks.splice(0)))
      },
      abort: async () => void this.#uploads.delete(upload),
    }
  }

  async *list(directory: string): AsyncIterable<VolumeEntry> {
    const prefix = directoryPrefix(directory)
    for (const [path, file] of [...this.#files]) if (path.startsWith(prefix)) yield { path, sizeBytes: file.length }
  }

  async remove(path: string): Promise<void> {
    checkPath(path)
    this.#files.delete(path)
  }

  async discardUploads(directory: string, keep: (path: string) => boolean): Promise<void> {
    const prefix = directoryPrefix(directory)
    for (const upload of this.#uploads) {
      if (upload.path.startsWith(prefix) && !keep(upload.path)) this.#uploads.delete(upload)
    }
  }

  #find(path: string): Buffer {
    const file = this.#files.get(path)
    if (!file) throw fileNotFound(path)
    return file
  }
}
