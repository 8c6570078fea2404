import { MemoryVolume } from '../../../src/platform/memory/volume.js'
import type { Upload, VolumeEntry } from '../../../src/platform/ports.js'

export const SHARED_FOLDER = 'file:///mount'
const SCHEME = 'file:///'

/** The volume as a shared folder. While it is away, an empty one takes its place, and what is written there is lost. */
export class Mount {
  readonly #real: MemoryVolume
  #seen: MemoryVolume

  constructor(volume: MemoryVolume) {
    this.#real = volume
    this.#seen = volume
  }

  get isAway(): boolean {
    return this.#seen !== this.#real
  }

  goAway(): void {
    this.#seen = new MemoryVolume()
  }

  comeBack(): void {
    this.#seen = this.#real
  }

  read(path: string, offset: number, length: number): Promise<Buffer> {
    return this.#seen.read(inside(path), offset, length)
  }

  readNow(path: string, offset: number, length: number, target: Buffer): boolean {
    return this.#seen.readNow(inside(path), offset, length, target)
  }

  size(path: string): Promise<number> {
    return this.#seen.size(inside(path))
  }

  async begin(path: string): Promise<{ upload: Upload; isHidden: boolean }> {
    return { isHidden: this.isAway, upload: await this.#seen.create(inside(path)) }
  }

  async *list(directory: string): AsyncIterable<VolumeEntry> {
    for await (const entry of this.#seen.list(inside(directory)))
      yield { ...entry, path: schemeOf(directory) + entry.path }
  }

  remove(path: string): Promise<void> {
    return this.#seen.remove(inside(path))
  }

  discardUploads(directory: string, keep: (path: string) => boolean): Promise<void> {
    return this.#seen.discardUploads(inside(directory), (path) => keep(schemeOf(directory) + path))
  }
}

function schemeOf(path: string): string {
  return path.startsWith(SCHEME) ? SCHEME : ''
}

function inside(path: string): string {
  return path.slice(schemeOf(path).length)
}
