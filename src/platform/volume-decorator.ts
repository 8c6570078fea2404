import type { ReadHint, Upload, Volume, VolumeEntry } from './ports.js'

/** Passes every call on to another volume. A subclass overrides the calls that it changes. */
export class VolumeDecorator implements Volume {
  readonly #volume: Volume

  constructor(volume: Volume) {
    this.#volume = volume
  }

  read(path: string, offset: number, length: number, hint?: ReadHint): Promise<Buffer> {
    return this.#volume.read(path, offset, length, hint)
  }

  readNow(path: string, offset: number, length: number, target: Buffer): boolean {
    return this.#volume.readNow?.(path, offset, length, target) === true
  }

  size(path: string): Promise<number> {
    return this.#volume.size(path)
  }

  create(path: string): Promise<Upload> {
    return this.#volume.create(path)
  }

  async copy(from: string, to: string, sizeBytes: number): Promise<boolean> {
    return (await this.#volume.copy?.(from, to, sizeBytes)) === true
  }

  list(directory: string): AsyncIterable<VolumeEntry> {
    return this.#volume.list(directory)
  }

  remove(path: string): Promise<void> {
    return this.#volume.remove(path)
  }

  discardUploads(directory: string, keep: (path: string) => boolean): Promise<void> {
    return this.#volume.discardUploads(directory, keep)
  }
}
