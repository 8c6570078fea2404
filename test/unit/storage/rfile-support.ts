import { BatchBuilder } from '../../../src/data/batch-builder.js'
import { Slot } from '../../../src/data/cell-batch.js'
import { Key } from '../../../src/data/key.js'
import { Range } from '../../../src/data/range.js'
import { ALL_FAMILIES, type CellIterator } from '../../../src/iterators/iterator.js'
import { inlineCompressor } from '../../../src/platform/memory/compressor.js'
import { MemoryVolume } from '../../../src/platform/memory/volume.js'
import { FileStore, type StoredFile, type WriteOptions } from '../../../src/storage/file-store.js'

export const CACHED = { cacheData: true, cacheIndex: true }
export const UNCACHED = { cacheData: false, cacheIndex: false }
export const PATH = 'tables/1/F0000001.rf'

export interface TestCell {
  key: Key
  value: Buffer
}

export interface TestGroup {
  name?: string
  families?: string[]
  cells: TestCell[]
}

export function cell(row, family = 'f', qualifier = 'q', value = 'v', timestamp = 1, deleted = false): TestCell {
  return { key: new Key({ row, family, qualifier, timestamp, deleted }), value: Buffer.from(value) }
}

export const rowName = (position: number) => `row${String(position).padStart(6, '0')}`

export function rows(count: number, family = 'f'): TestCell[] {
  return Array.from({ length: count }, (_, position) => cell(rowName(position), family, 'q', `value ${position}`))
}

export function batchOf(cells: TestCell[]) {
  const builder = new BatchBuilder()
  for (const { key, value } of cells) builder.addKey(key, value)
  return builder.build()
}

export function sorted(cells: TestCell[]): TestCell[] {
  return cells.toSorted((a, b) => Key.compare(a.key, b.key))
}

/** One line a cell, which is much faster to compare than buffers. */
export function lines(cells: TestCell[]): string[] {
  return cells.map(({ key, value }) => `${key} ${key.deleted ? 'deleted' : 'put'} ${value.toString('hex')}`)
}

export async function drain(iterator: CellIterator, cells: TestCell[] = []): Promise<TestCell[]> {
  for (let batch = await iterator.nextBatch(); batch; batch = await iterator.nextBatch()) {
    if (batch.count === 0) throw new Error('An iterator gave an empty batch')
    for (let at = 0; at < batch.count; at++) cells.push({ key: batch.key(at), value: batch.field(at, Slot.Value) })
  }
  return cells
}

/** A store on a volume in memory that notes every read, and can be made to fail. */
export class Rig {
  readonly memory = new MemoryVolume()
  readonly store: FileStore
  reads: Array<{ offset: number; length: number }> = []
  beforeRead: (offset: number, length: number) => unknown = () => {}
  readsNow = () => true
  wrapUpload = (upload) => upload
  dataCacheBytes = 1 << 26
  indexCacheBytes = 1 << 26

  constructor(compressor = inlineCompressor) {
    const volume = {
      create: async (path) => this.wrapUpload(await this.memory.create(path)),
      readNow: (path, offset, length, target) => this.readsNow() && this.memory.readNow(path, offset, length, target),
      read: async (path, offset, length) => {
        this.reads.push({ offset, length })
        await this.beforeRead(offset, length)
        return this.memory.read(path, offset, length)
      },
    }
    this.store = new FileStore({
      volume,
      compressor,
      dataCacheBytes: () => this.dataCacheBytes,
      indexCacheBytes: () => this.indexCacheBytes,
    })
  }

  create(options: Partial<WriteOptions> = {}, path = PATH) {
    return this.store.create(path, { codec: 'none', blockBytes: 100_000, indexBlockBytes: 128_000, ...options })
  }

  async write(groups: TestGroup[], options: Partial<WriteOptions> = {}, batchCells = 1000): Promise<StoredFile> {
    const writer = await this.create(options)
    for (const { name, families = [], cells } of groups) {
      if (name === undefined) await writer.startDefaultGroup()
      else
        await writer.startGroup(
          name,
          families.map((family) => Buffer.from(family)),
        )
      for (let at = 0; at < cells.length; at += batchCells)
        await writer.append(batchOf(cells.slice(at, at + batchCells)))
    }
    return { path: PATH, sizeBytes: (await writer.finish()).sizeBytes }
  }

  async put(bytes: Buffer): Promise<StoredFile> {
    const upload = await this.memory.create(PATH)
    await upload.write(bytes)
    await upload.finish()
    return { path: PATH, sizeBytes: bytes.length }
  }

  async bytesOf(file: StoredFile): Promise<Buffer> {
    return Buffer.from(await this.memory.read(file.path, 0, file.sizeBytes))
  }

  scan(file: StoredFile, range = Range.all(), families = ALL_FAMILIES, use = CACHED): Promise<TestCell[]> {
    const iterator = this.store.source(file, use)()
    iterator.seek(range, families)
    return drain(iterator)
  }
}

export async function scanBytes(bytes: Buffer, range = Range.all()): Promise<TestCell[]> {
  const rig = new Rig()
  return rig.scan(await rig.put(bytes), range)
}

export function selecting(include: boolean, ...families: string[]) {
  return { include, families: families.map((family) => Buffer.from(family)) }
}
