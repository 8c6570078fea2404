// A `.changes` file is Snappy chunks, then an index of them, then the checksum of the index. docs/formats.md has the layout.
import { crc32 } from 'node:zlib'
import * as Schema from 'effect/Schema'
import { LRUCache } from 'lru-cache'
import { mapConcurrently } from '../../base/async.js'
import { recordCodec } from '../../base/codec.js'
import { chunksOf, sumOf } from '../../base/collections.js'
import { MoraineError, throwIfAborted } from '../../base/errors.js'
import { decodeBatch } from '../../data/batch-codec.js'
import { mutationStarts } from '../../data/mutation-starts.js'
import type { ChangeFile } from '../../metadata/change-history.js'
import type { ServerPorts } from '../../platform/ports.js'
import { writeFile } from '../../storage/volume-files.js'
import type { Chunk, Stretch } from './change-buffer.js'

const CHECKSUM_BYTES = 4
const CHUNKS_AT_ONCE = 8
const COPY_BYTES: number = 4 * 1024 * 1024
const INDEX_LINES_CACHED_MAX = 100_000

const Line = Schema.Struct({ mutations: Schema.Int, stored: Schema.Int, raw: Schema.Int, checksum: Schema.Int })
type Line = typeof Line.Type
const indexCodec = recordCodec('The index of a file of changes', 1, Schema.Array(Line))

/** Writes and reads the files of a server's change feeds. Positions count from the start of the file. */
export class ChangeFiles {
  readonly #ports: Pick<ServerPorts, 'volume' | 'compressor'>
  readonly #indexes = new LRUCache<string, readonly Line[]>({
    maxSize: INDEX_LINES_CACHED_MAX,
    sizeCalculation: (lines) => lines.length + 16,
  })

  constructor(ports: Pick<ServerPorts, 'volume' | 'compressor'>) {
    this.#ports = ports
  }

  write(path: string, chunks: readonly Chunk[], signal: AbortSignal): Promise<ChangeFile> {
    const { compressor } = this.#ports
    return this.#store(path, async function* (lines) {
      for (const some of chunksOf(chunks, CHUNKS_AT_ONCE)) {
        throwIfAborted(signal)
        const packed = await Promise.all(some.map(({ bytes }) => compressor.compress('snappy', bytes)))
        for (const [at, { mutations, bytes }] of some.entries()) {
          const stored = packed[at]!
          lines.push({ mutations, stored: stored.length, raw: bytes.length, checksum: crc32(stored) })
          yield stored
        }
      }
    })
  }

  /** The chunks are copied as they are, with their checksums. */
  async join(path: string, files: readonly ChangeFile[], signal: AbortSignal): Promise<ChangeFile> {
    const { volume } = this.#ports
    const indexes = await mapConcurrently(files, CHUNKS_AT_ONCE, (file) => this.#indexOf(file))
    return this.#store(path, async function* (lines) {
      for (const line of indexes.flat()) lines.push(line)
      for (const file of files) {
        const end = file.sizeBytes - file.indexBytes
        for (let offset = 0; offset < end; offset += COPY_BYTES) {
          throwIfAborted(signal)
          yield await volume.read(file.path, offset, Math.min(COPY_BYTES, end - offset))
        }
      }
    })
  }

  /** From the chunk that holds the position after `position`, for about `bytesMax`. */
  async read(file: ChangeFile, position: number, bytesMax: number): Promise<Stretch[]> {
    const wanted: Array<Line & { readonly after: number; readonly offset: number }> = []
    let [after, offset, bytes] = [0, 0, 0]
    for (const line of await this.#indexOf(file)) {
      if (after + line.mutations > position) {
        wanted.push({ ...line, after, offset })
        bytes += line.raw
        if (bytes >= bytesMax) break
      }
      after += line.mutations
      offset += line.stored
    }
    const start = wanted[0]?.offset
    if (start === undefined) throw damaged(file, 'holds fewer changes than its tablet says')
    const { volume, compressor } = this.#ports
    const fetched = await volume.read(
      file.path,
      start,
      sumOf(wanted, (line) => line.stored),
    )
    return mapConcurrently(wanted, CHUNKS_AT_ONCE, async (line) => {
      const stored = fetched.subarray(line.offset - start, line.offset - start + line.stored)
      if (crc32(stored) !== line.checksum) throw damaged(file, `fails its checksum at offset ${line.offset}`)
      return { after: line.after, cells: decodeBatch(await compressor.decompress('snappy', stored, line.raw)) }
    })
  }

  /** Fails with NOT_FOUND or CORRUPT. Unless it is to read the `whole` file, it reads only the index. */
  async check(file: ChangeFile, whole: boolean): Promise<void> {
    const count = sumOf(await this.#indexOf(file), ({ mutations }) => mutations)
    for (let position = 0; whole && position < count; ) {
      const { after, cells } = (await this.read(file, position, COPY_BYTES)).at(-1)!
      position = after + mutationStarts(cells).length - 1
    }
  }

  /** `chunks` adds a line for each chunk that it gives. */
  async #store(path: string, chunks: (lines: Line[]) => AsyncIterable<Buffer>): Promise<ChangeFile> {
    const lines: Line[] = []
    let indexBytes = 0
    async function* contents(): AsyncGenerator<Buffer> {
      yield* chunks(lines)
      const index = indexCodec.encode(lines)
      const checksum = Buffer.alloc(CHECKSUM_BYTES)
      checksum.writeUInt32BE(crc32(index))
      indexBytes = index.length + CHECKSUM_BYTES
      yield Buffer.concat([index, checksum])
    }
    await writeFile({ volume: this.#ports.volume, path }, contents())
    return { path, sizeBytes: sumOf(lines, (line) => line.stored) + indexBytes, indexBytes }
  }

  async #indexOf(file: ChangeFile): Promise<readonly Line[]> {
    const known = this.#indexes.get(file.path)
    if (known) return known
    const bytes = await this.#ports.volume.read(file.path, file.sizeBytes - file.indexBytes, file.indexBytes)
    const index = bytes.subarray(0, -CHECKSUM_BYTES)
    if (crc32(index) !== bytes.readUInt32BE(index.length)) throw damaged(file, 'fails the checksum of its index')
    const lines = indexCodec.decode(index)
    this.#indexes.set(file.path, lines)
    return lines
  }
}

function damaged({ path }: ChangeFile, how: string): MoraineError {
  return new MoraineError('CORRUPT', `The file ${path} ${how}`)
}
