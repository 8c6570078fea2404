// Reads BCFile, the container of blocks that an RFile lies in.
import { hasCode, newerFormat } from '../../base/errors.js'
import type { Compressor, Volume } from '../../platform/ports.js'
import { ByteReader } from './byte-reader.js'
import { CHECKSUMS_SEAL, Checksums } from './checksums.js'
import { type Codec, codecNamed, decompressBlock } from './codec.js'
import { CHECKSUMS, CONTAINER_MAGIC, corrupt, type Region, unsupported } from './format.js'

/** One read of this much finds all the meta blocks of most files. */
const FIRST_READ_BYTES: number = 64 * 1024
const TAIL_BYTES_MAX: number = 1024 * 1024
const VERSION_AND_MAGIC_BYTES: number = 4 + CONTAINER_MAGIC.length
const META_PREFIX = 'data:'
const NOT_ENCRYPTED = 'U+1F47B'

export interface StoredFile {
  readonly path: string
  readonly sizeBytes: number
}

export interface FilePorts {
  readonly volume: Pick<Volume, 'read' | 'readNow' | 'create' | 'cache'>
  readonly compressor: Compressor
}

export interface MetaBlock extends Region {
  readonly name: string
  readonly codec: string
}

/** Fetches, checks and decompresses the blocks of one file. */
export class BlockReader {
  readonly path: string
  readonly checksums: Checksums | undefined
  readonly #ports: FilePorts
  readonly #sizeBytes: number

  constructor(ports: FilePorts, file: StoredFile, checksums?: Checksums) {
    this.path = file.path
    this.checksums = checksums
    this.#ports = ports
    this.#sizeBytes = file.sizeBytes
  }

  async fetch(offset: number, length: number, isAhead = false): Promise<Buffer> {
    if (offset < 0 || offset + length > this.#sizeBytes) {
      throw corrupt(this.path, `it lists ${length} bytes at offset ${offset}, but has only ${this.#sizeBytes}`)
    }
    return this.#ports.volume.read(this.path, offset, length, { fileBytes: this.#sizeBytes, isAhead })
  }

  /** Fetches and checks a block the size of `target`, or gives false if that would mean waiting. */
  fetchNow(offset: number, target: Buffer): boolean {
    const { length } = target
    if (offset + length > this.#sizeBytes || !this.#ports.volume.readNow?.(this.path, offset, length, target))
      return false
    this.checksums?.verify(offset, target)
    return true
  }

  async unpack(stored: Buffer, region: Region, codec: Codec): Promise<Buffer> {
    this.checksums?.verify(region.offset, stored)
    try {
      return await decompressBlock(this.#ports.compressor, codec, stored, region, this.path)
    } catch (error) {
      return distrust(this.#ports, this.path, error)
    }
  }
}

/** The bytes may have been spoilt on their way into a disk cache, or the file may since have been restored. */
export function distrust({ volume }: FilePorts, path: string, error: unknown): never {
  if (hasCode(error, 'CORRUPT')) volume.cache?.forget(path)
  throw error
}

export interface Container {
  /** "1.0" or "3.0". */
  readonly version: string
  readonly blocks: BlockReader
  readonly metaBlocks: readonly MetaBlock[]
  /** Fails if there is no such block. */
  readMeta(name: string): Promise<ByteReader>
}

export async function openContainer(ports: FilePorts, file: StoredFile): Promise<Container> {
  const { path, sizeBytes } = file
  if (!(sizeBytes >= CONTAINER_MAGIC.length + 16 + VERSION_AND_MAGIC_BYTES)) {
    throw corrupt(path, `at ${sizeBytes} bytes it is too short to be an RFile`)
  }
  const unchecked = new BlockReader(ports, file)
  const endOffset = Math.max(0, sizeBytes - FIRST_READ_BYTES)
  const end = await unchecked.fetch(endOffset, sizeBytes - endOffset)
  const fetch = async (offset: number, length: number): Promise<Buffer> =>
    offset >= endOffset && offset + length <= sizeBytes
      ? end.subarray(offset - endOffset, offset - endOffset + length)
      : unchecked.fetch(offset, length)

  const trailer = parseTrailer(end, file)
  const sealOffset = trailer.metaIndexOffset - CHECKSUMS_SEAL.length
  const sealAndTail = await fetch(sealOffset, sizeBytes - sealOffset)
  const tail = sealAndTail.subarray(CHECKSUMS_SEAL.length)
  const metaBlocks = parseTail(tail, trailer, path)

  const table = metaBlocks.find((block) => block.name === CHECKSUMS)
  if (!table && CHECKSUMS_SEAL.equals(sealAndTail.subarray(0, CHECKSUMS_SEAL.length))) {
    throw corrupt(path, 'its meta index has lost the table of checksums')
  }
  const checksums = table && new Checksums(await fetch(table.offset, table.storedBytes), tail, path, ports.volume.cache)
  const blocks = new BlockReader(ports, file, checksums)
  return {
    version: `${trailer.major}.0`,
    blocks,
    metaBlocks,
    async readMeta(name: string): Promise<ByteReader> {
      const block = metaBlocks.find((each) => each.name === name)
      if (!block) throw corrupt(path, `it has no meta block ${name}`)
      const codec = codecNamed(block.codec, path)
      const raw = await blocks.unpack(await fetch(block.offset, block.storedBytes), block, codec)
      return new ByteReader(detach(raw), path, `its meta block ${name}`)
    },
  }
}

/** Copies bytes that are a view of something larger, so that a cache holds only the memory that it counts. */
export function detach(bytes: Buffer): Buffer {
  return bytes.length === bytes.buffer.byteLength ? bytes : Buffer.from(new Uint8Array(bytes).buffer)
}

interface Trailer {
  readonly major: number
  readonly metaIndexOffset: number
  readonly bytes: number
}

function parseTrailer(end: Buffer, { path, sizeBytes }: StoredFile): Trailer {
  if (!end.subarray(-CONTAINER_MAGIC.length).equals(CONTAINER_MAGIC)) {
    throw corrupt(path, 'it does not end as an RFile does. It is cut short, or is some other kind of file')
  }
  const major = end.readInt16BE(end.length - VERSION_AND_MAGIC_BYTES)
  if (major === 2) throw encrypted(path)
  if (major > 3) throw newerFormat(`The container of the file ${path}`, major, 3)
  if (major < 1) throw corrupt(path, `its container has the impossible version ${major}`)
  const bytes = VERSION_AND_MAGIC_BYTES + (major === 1 ? 8 : 16)
  const metaIndexOffset = new ByteReader(end.subarray(-bytes), path, 'its trailer').int64()
  if (
    metaIndexOffset < Math.max(CONTAINER_MAGIC.length, sizeBytes - TAIL_BYTES_MAX) ||
    metaIndexOffset >= sizeBytes - bytes
  ) {
    throw corrupt(path, `its trailer puts the meta index at the impossible offset ${metaIndexOffset}`)
  }
  return { major, metaIndexOffset, bytes }
}

function parseTail(tail: Buffer, trailer: Trailer, path: string): MetaBlock[] {
  const input = new ByteReader(tail.subarray(0, -trailer.bytes), path, 'its meta index')
  const blocks = Array.from({ length: input.fitting(input.size(), 5) }, (): MetaBlock => {
    const name = input.string()
    if (!name.startsWith(META_PREFIX)) throw input.fault('has a malformed name')
    return { name: name.slice(META_PREFIX.length), codec: input.string(), ...input.region() }
  })
  if (trailer.major === 3 && input.take(input.int32()).toString('latin1') !== NOT_ENCRYPTED) throw encrypted(path)
  input.expectEnd()
  return blocks
}

function encrypted(path: string): Error {
  return unsupported(path, 'it is encrypted. Have Accumulo rewrite it without encryption')
}
