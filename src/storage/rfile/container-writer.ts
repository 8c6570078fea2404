// Writes BCFile 1.0, the container of blocks that an RFile lies in, with our checksums.
import { ignore } from '../../base/async.js'
import { MoraineError } from '../../base/errors.js'
import type { Compressor, Upload } from '../../platform/ports.js'
import { ByteWriter } from './byte-writer.js'
import { ChecksumWriter } from './checksums.js'
import { type Codec, compressBlock } from './codec.js'
import type { MetaBlock } from './container-reader.js'
import { BLOCK_BYTES_MAX, CHECKSUMS, CONTAINER_INDEX, CONTAINER_MAGIC, type Region, tooLarge } from './format.js'

const CHUNK_BYTES: number = 1024 * 1024
/** Each waiting block is an object, so very small blocks are bounded by number too. */
const CHUNK_BLOCKS_MAX = 4096
const VERSION_1_0 = 0x0001_0000

export interface PackedBlock {
  readonly stored: Buffer
  readonly rawBytes: number
}

/** Await each call before the next, except for `pack` and `abort`. */
export class ContainerWriter {
  readonly #path: string
  readonly #upload: Upload
  readonly #compressor: Compressor
  readonly #codec: Codec
  readonly #checksums: ChecksumWriter = new ChecksumWriter()
  readonly #metaBlocks: MetaBlock[] = []
  #chunk: Buffer[] = [CONTAINER_MAGIC]
  #chunkOffset = 0
  #offset: number = CONTAINER_MAGIC.length
  /** The one call of the upload that may be under way. */
  #uploading: Promise<void> = Promise.resolve()
  #aborting: Promise<void> | undefined
  #finished = false

  constructor(path: string, upload: Upload, compressor: Compressor, codec: Codec) {
    this.#path = path
    this.#upload = upload
    this.#compressor = compressor
    this.#codec = codec
  }

  async pack(raw: Buffer): Promise<PackedBlock> {
    const stored = await compressBlock(this.#compressor, this.#codec, raw)
    if (Math.max(raw.length, stored.length) > BLOCK_BYTES_MAX) {
      throw tooLarge(this.#path, `a block of more than ${BLOCK_BYTES_MAX} bytes`)
    }
    return { stored, rawBytes: raw.length }
  }

  async place({ stored, rawBytes }: PackedBlock): Promise<Region> {
    const offset = this.#offset
    this.#checksums.add(offset, stored)
    if (this.#checksums.blockBytes > BLOCK_BYTES_MAX) throw tooLarge(this.#path, 'any more blocks')
    this.#append(stored)
    if (this.#offset - this.#chunkOffset >= CHUNK_BYTES || this.#chunk.length >= CHUNK_BLOCKS_MAX) await this.#flush()
    return { offset, storedBytes: stored.length, rawBytes }
  }

  async write(raw: Buffer): Promise<Region> {
    return this.place(await this.pack(raw))
  }

  async writeMeta(name: string, raw: Buffer): Promise<void> {
    this.#metaBlocks.push({ name, codec: this.#codec, ...(await this.write(raw)) })
  }

  /** Returns the size of the file. */
  async finish(): Promise<number> {
    await this.writeMeta(CONTAINER_INDEX, new ByteWriter().string(this.#codec).size(0).build())
    const { blockBytes } = this.#checksums
    const table = {
      name: CHECKSUMS,
      codec: 'none',
      offset: this.#offset,
      storedBytes: blockBytes,
      rawBytes: blockBytes,
    }
    const listed = [...this.#metaBlocks, table].sort((a, b) => (a.name < b.name ? -1 : 1))
    const tail = new ByteWriter().size(listed.length)
    for (const block of listed) tail.string(`data:${block.name}`).string(block.codec).region(block)
    tail
      .int64(table.offset + blockBytes)
      .int32(VERSION_1_0)
      .bytes(CONTAINER_MAGIC)

    this.#append(this.#checksums.build(tail.build()))
    this.#append(tail.build())
    await this.#flush()
    await this.#startUploading(async () => {
      await this.#upload.finish()
      this.#finished = true
    })
    await this.#uploading
    return this.#offset
  }

  abort(): Promise<void> {
    this.#aborting ??= this.#uploading.catch(ignore).then(() => (this.#finished ? undefined : this.#upload.abort()))
    return this.#aborting
  }

  #append(bytes: Buffer): void {
    this.#chunk.push(bytes)
    this.#offset += bytes.length
  }

  #flush(): Promise<void> {
    const chunk = Buffer.concat(this.#chunk)
    this.#chunk = []
    this.#chunkOffset = this.#offset
    return this.#startUploading(() => this.#upload.write(chunk))
  }

  /** Waits for the call before, but not for this one: its failure surfaces at the next. */
  async #startUploading(call: () => Promise<void>): Promise<void> {
    await this.#uploading
    if (this.#aborting) throw new MoraineError('ABORTED', `Writing the file ${this.#path} was abandoned`)
    this.#uploading = call()
    this.#uploading.catch(ignore)
  }
}
