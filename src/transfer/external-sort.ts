import { chunksOf } from '../base/collections.js'
import { Configuration } from '../config/configuration.js'
import type { CellBatch } from '../data/cell-batch.js'
import { Range } from '../data/range.js'
import type { CellSource } from '../iterators/iterator.js'
import type { Volume } from '../platform/ports.js'
import { compactToFile } from '../storage/compaction.js'
import type { FileStore, StoredFile, WriteOptions } from '../storage/file-store.js'
import { Memtable } from '../storage/memtable.js'
import { fileFormat } from '../tablet/file-sources.js'
import { fileStoreOn } from './local-files.js'

/** Each run that is read holds a few megabytes of read-ahead. */
const RUNS_AT_ONCE = 16

export interface FileTarget {
  readonly files: FileStore
  readonly path: string
  readonly format: WriteOptions
}

/** Sorts any number of cells in bounded memory. Of two equal keys, the one added later comes first. */
export class ExternalSort {
  readonly #scratch: Volume
  readonly #files: FileStore
  readonly #name: string
  readonly #memoryBytesMax: number
  #memory = new Memtable()
  /** Oldest first. */
  #runs: StoredFile[] = []
  #named = 0

  /** The names of its files in `scratch` start with `name`. */
  constructor(scratch: Volume, name: string, memoryBytesMax: number) {
    this.#scratch = scratch
    this.#files = fileStoreOn(scratch)
    this.#name = name
    this.#memoryBytesMax = memoryBytesMax
  }

  get isEmpty(): boolean {
    return this.#memory.count === 0 && this.#runs.length === 0
  }

  async add(cells: CellBatch): Promise<void> {
    this.#memory.append(cells)
    if (this.#memory.sizeBytes < this.#memoryBytesMax) return
    this.#runs.push(...(await this.#writeRun([this.#memory.snapshot()])))
    this.#memory = new Memtable()
  }

  /** Writes the cells in the range to a file. False if there are none, and so no file. */
  async write(range: Range, target: FileTarget): Promise<boolean> {
    while (this.#runs.length > RUNS_AT_ONCE) {
      const merged: StoredFile[] = []
      for (const group of chunksOf(this.#runs, RUNS_AT_ONCE)) {
        merged.push(...(await this.#writeRun(this.#sourcesOf(group))))
        for (const { path } of group) await this.#scratch.remove(path)
      }
      this.#runs = merged
    }
    return (await merge([this.#memory.snapshot(), ...this.#sourcesOf(this.#runs)], range, target)) !== undefined
  }

  #sourcesOf(runs: readonly StoredFile[]): CellSource[] {
    return runs.toReversed().map((run) => this.#files.source(run, { cacheData: false, cacheIndex: true }))
  }

  async #writeRun(sources: readonly CellSource[]): Promise<StoredFile[]> {
    const path = `${this.#name}-${this.#named++}`
    const format = { ...fileFormat(new Configuration({})), codec: 'snappy' } as const
    const written = await merge(sources, Range.all(), { files: this.#files, path, format })
    return written ? [{ path, sizeBytes: written.sizeBytes }] : []
  }
}

function merge(
  sources: readonly CellSource[],
  range: Range,
  { files, path, format }: FileTarget,
): Promise<{ sizeBytes: number } | undefined> {
  const environment = { scope: 'minc', fullCompaction: false, now: 0, pace: () => undefined } as const
  return compactToFile(files, { sources, range, iterators: [], environment, groups: [], path, format })
}
