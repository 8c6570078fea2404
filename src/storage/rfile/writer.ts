import { ignore } from '../../base/async.js'
import { invalidArgument, MoraineError } from '../../base/errors.js'
import type { CellBatch } from '../../data/cell-batch.js'
import { BlockEncoder } from './block-encoder.js'
import { BLOOM_DEPTHS, type BloomOptions, BloomWriter } from './bloom.js'
import { ByteWriter, encodeFullKey } from './byte-writer.js'
import { CODECS, type Codec } from './codec.js'
import type { FilePorts } from './container-reader.js'
import { ContainerWriter, type PackedBlock } from './container-writer.js'
import { FamilyCounter } from './family-counter.js'
import { GROUPS_MAX, RFILE_INDEX, RFILE_MAGIC, tooLarge } from './format.js'
import { IndexWriter } from './index-writer.js'

const VERSION = 7
const COMPRESSING_BLOCKS_MAX = 4

export interface WriteOptions {
  readonly codec: Codec
  /** A data block is closed once it holds more than this, uncompressed. */
  readonly blockBytes: number
  readonly indexBlockBytes: number
  readonly bloom?: BloomOptions | undefined
}

interface OpenGroup {
  readonly isDefault: boolean
  /** The group's entry in `RFile.index`, as far as it is known. */
  readonly header: ByteWriter
  readonly encoder: BlockEncoder
  readonly index: IndexWriter
  firstKey?: Buffer
}

interface CompressingBlock {
  readonly packed: Promise<PackedBlock>
  readonly cells: number
  readonly lastKey: Buffer
}

/**
 * Streams sorted cells into a new file: the named locality groups first, then the default group. Await each call
 * before the next; only `abort` may come at any time. A failure abandons the file, and every later call repeats it.
 */
export class RFileWriter {
  readonly #path: string
  readonly #options: WriteOptions
  readonly #container: ContainerWriter
  readonly #families: FamilyCounter
  readonly #bloom: BloomWriter | undefined
  readonly #compressing: CompressingBlock[] = []
  readonly #finishedGroups: Buffer[] = []
  #group: OpenGroup | undefined
  #dataBlocks = 0
  #cells = 0
  #ended: { readonly error: unknown } | undefined

  static async create(ports: FilePorts, path: string, options: WriteOptions): Promise<RFileWriter> {
    checkOptions(options)
    const upload = await ports.volume.create(path)
    return new RFileWriter(path, options, new ContainerWriter(path, upload, ports.compressor, options.codec))
  }

  private constructor(path: string, options: WriteOptions, container: ContainerWriter) {
    this.#path = path
    this.#options = options
    this.#container = container
    this.#families = new FamilyCounter(path)
    this.#bloom = options.bloom && new BloomWriter(container, options.bloom)
  }

  get cells(): number {
    return this.#cells
  }

  startGroup(name: string, families: readonly Buffer[]): Promise<void> {
    return this.#step(() => this.#startGroup(name, families))
  }

  startDefaultGroup(): Promise<void> {
    return this.#step(() => this.#startGroup(undefined, []))
  }

  /** Keys must not decrease within a group. Before any group is started, this starts the default one. */
  append(batch: CellBatch): Promise<void> {
    return this.#step(async () => {
      if (batch.count === 0) return
      if (!this.#group) await this.#startGroup(undefined, [])
      const group = this.#group!
      group.firstKey ??= encodeFullKey(batch, 0)
      this.#families.add(batch)
      for (let cell = 0; cell < batch.count; ) {
        cell = group.encoder.add(batch, cell)
        if (group.encoder.full) await this.#closeBlock(group)
      }
      if (this.#bloom) await this.#bloom.add(batch)
      this.#cells += batch.count
    })
  }

  /** Makes the file durable and visible. */
  finish(): Promise<{ sizeBytes: number; cells: number }> {
    return this.#step(async () => {
      if (!this.#group?.isDefault) await this.#startGroup(undefined, [])
      await this.#finishGroup(this.#group!)
      await this.#bloom?.finish()
      const header = new ByteWriter().int32(RFILE_MAGIC).int32(VERSION).int32(this.#finishedGroups.length)
      await this.#container.writeMeta(RFILE_INDEX, Buffer.concat([header.build(), ...this.#finishedGroups]))
      const sizeBytes = await this.#container.finish()
      this.#ended ??= { error: new MoraineError('CLOSED', `The file ${this.#path} is already finished`) }
      return { sizeBytes, cells: this.#cells }
    })
  }

  /** Never fails. A finished file is left alone. */
  abort(): Promise<void> {
    this.#ended ??= { error: new MoraineError('ABORTED', `Writing the file ${this.#path} was abandoned`) }
    return this.#container.abort()
  }

  async #step<T>(work: () => Promise<T>): Promise<T> {
    if (this.#ended) throw this.#ended.error
    try {
      return await work()
    } catch (error) {
      this.#ended ??= { error }
      await this.#container.abort()
      throw error
    }
  }

  async #startGroup(name: string | undefined, families: readonly Buffer[]): Promise<void> {
    if (this.#group?.isDefault) throw invalidArgument(`No group may follow the default one in the file ${this.#path}`)
    if (this.#group) await this.#finishGroup(this.#group)
    if (this.#finishedGroups.length === GROUPS_MAX)
      throw tooLarge(this.#path, `more than ${GROUPS_MAX} locality groups`)
    this.#families.startGroup(name, families)
    const header = new ByteWriter().bool(name === undefined)
    if (name !== undefined) header.javaString(name)
    this.#group = {
      isDefault: name === undefined,
      header: header.int32(this.#dataBlocks),
      encoder: new BlockEncoder(this.#path, this.#options.blockBytes),
      index: new IndexWriter(this.#container, this.#options.indexBlockBytes),
    }
  }

  async #closeBlock(group: OpenGroup): Promise<void> {
    const { raw, cells, lastKey } = group.encoder.take()
    const packed = this.#container.pack(raw)
    // A failure surfaces when it is this block's turn.
    packed.catch(ignore)
    this.#compressing.push({ packed, cells, lastKey })
    if (this.#compressing.length >= COMPRESSING_BLOCKS_MAX) await this.#storeOldestBlock(group)
  }

  async #storeOldestBlock(group: OpenGroup): Promise<void> {
    const { packed, cells, lastKey } = this.#compressing.shift()!
    await group.index.add({ lastKey, cells, region: await this.#container.place(await packed) })
  }

  async #finishGroup(group: OpenGroup): Promise<void> {
    if (!group.encoder.empty) await this.#closeBlock(group)
    while (this.#compressing.length > 0) await this.#storeOldestBlock(group)
    const root = await group.index.finish()
    await this.#bloom?.finishGroup()

    const { header, firstKey, index } = group
    const { counts } = this.#families
    header.int32(counts?.length ?? -1)
    for (const { family, cells } of counts ?? []) header.int32(family.length).bytes(family).int64(cells)
    header.bool(firstKey !== undefined)
    if (firstKey) header.bytes(firstKey)
    this.#finishedGroups.push(header.int32(index.dataBlocks).bytes(root).build())
    this.#dataBlocks += index.dataBlocks
  }
}

function checkOptions({ codec, blockBytes, indexBlockBytes, bloom }: WriteOptions): void {
  if (!CODECS.includes(codec)) throw invalidArgument(`The codec must be one of ${CODECS.join(', ')}, not "${codec}"`)
  for (const bytes of [blockBytes, indexBlockBytes]) {
    if (!(bytes >= 1)) throw invalidArgument(`A block size must be at least 1 byte, not ${bytes}`)
  }
  if (bloom && !BLOOM_DEPTHS.includes(bloom.depth)) {
    throw invalidArgument(`A bloom filter's depth must be one of ${BLOOM_DEPTHS.join(', ')}, not "${bloom.depth}"`)
  }
  if (bloom && !(bloom.errorRate > 0 && bloom.errorRate < 1)) {
    throw invalidArgument(`A bloom filter's error rate must lie between 0 and 1, not ${bloom.errorRate}`)
  }
}
