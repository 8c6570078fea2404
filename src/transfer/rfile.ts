// RFiles on the local disk, for programs that prepare a bulk import or read an export.

import { mkdir, stat } from 'node:fs/promises'
import { basename, dirname, resolve } from 'node:path'
import { Limiter } from '../base/async.js'
import { argumentsCheck, checkMethods, ENDING, overloaded, promised } from '../base/call-checks.js'
import { invalidArgument, MoraineError } from '../base/errors.js'
import * as is from '../base/value-checks.js'
import { Configuration } from '../config/configuration.js'
import { BatchBuilder } from '../data/batch-builder.js'
import { type BytesLike, toBytes } from '../data/bytes.js'
import type { Cell } from '../data/cell.js'
import { Key, type KeyParts, keyParts } from '../data/key.js'
import { Range, range } from '../data/range.js'
import { Visibility } from '../data/visibility.js'
import { diskError, unlessAbsent } from '../platform/local/disk.js'
import { FolderVolume } from '../platform/local/volume.js'
import type { RFileWriter as StreamWriter } from '../storage/file-store.js'
import { fileFormat } from '../tablet/file-sources.js'
import { fileStoreOn, storedCells } from './local-files.js'

const BATCH_BYTES: number = 256 * 1024

export interface RFileOptions {
  /** Default `gz`, which every Accumulo reads. */
  readonly compression?: 'gz' | 'snappy' | 'none' | undefined
  /** The size of a data block before compression. */
  readonly blockBytes?: number | undefined
}

/** Writes cells, given in key order, to a new file. The file appears, whole and durable, only at `close`. */
export class RFileWriter {
  readonly #volume: FolderVolume
  readonly #file: StreamWriter
  readonly #inOrder = new Limiter(1)
  #batch = new BatchBuilder()
  #last: Key | undefined
  #closed: Promise<void> | undefined

  static async create(path: string, options: RFileOptions = {}): Promise<RFileWriter> {
    const target = resolve(path)
    try {
      if (await unlessAbsent(stat(target))) throw invalidArgument(`The file ${path} exists`)
      await mkdir(dirname(target), { recursive: true })
    } catch (error) {
      throw diskError(target, error)
    }
    const defaults = fileFormat(new Configuration({}))
    const { compression: codec = 'gz', blockBytes = defaults.blockBytes } = options
    const volume = new FolderVolume(dirname(target))
    return new RFileWriter(
      volume,
      await fileStoreOn(volume).create(basename(target), { ...defaults, codec, blockBytes }),
    )
  }

  private constructor(volume: FolderVolume, file: StreamWriter) {
    this.#volume = volume
    this.#file = file
  }

  /** The timestamp defaults to 0, for an import with `setTime`. A refused cell leaves the writer usable. */
  async append(parts: KeyParts, value: BytesLike = ''): Promise<void> {
    if (this.#closed) throw new MoraineError('CLOSED', 'The file is closed')
    const { row, family = '', qualifier = '', visibility = '', timestamp = 0, deleted = false } = parts
    const key = new Key({ row, family, qualifier, visibility, timestamp, deleted })
    if (!this.#last?.visibility.equals(key.visibility)) Visibility.parse(key.visibility)
    if (this.#last && Key.compare(this.#last, key) > 0)
      throw invalidArgument(`Keys must be in order, but ${key} follows ${this.#last}`)
    this.#batch.addKey(key, toBytes(value))
    this.#last = key
    if (this.#batch.sizeBytes + this.#batch.count >= BATCH_BYTES) await this.#send()
  }

  close(): Promise<void> {
    this.#closed ??= this.#send()
      .then(async () => void (await this.#file.finish()))
      .finally(() => this.#volume.close())
    return this.#closed
  }

  /** Leaves no file behind, unless `close` came first. */
  abort(): Promise<void> {
    this.#closed ??= this.#file.abort().finally(() => this.#volume.close())
    return this.#closed
  }

  #send(): Promise<void> {
    const batch = this.#batch.build()
    this.#batch = new BatchBuilder()
    return this.#inOrder.run(() => this.#file.append(batch))
  }
}

checkMethods('RFileWriter', RFileWriter, {
  create: promised({
    path: is.text,
    options: is.options<RFileOptions>({ compression: is.oneOf(['gz', 'snappy', 'none']), blockBytes: is.positive }),
  }),
})
checkMethods('file', RFileWriter.prototype, {
  append: overloaded(
    // The value of a cell that stands for its key would be dropped.
    ([parts]) => Object(parts).value?.length > 0,
    promised({ parts: keyParts, value: is.bytes }),
    promised({ parts: keyParts, value: is.optional(is.bytes) }),
  ),
  close: ENDING,
  abort: ENDING,
})

const checkRead = argumentsCheck('readRFile', { path: is.text, options: is.options({ range }) })

/** The cells of a file in key order, as they are stored: delete markers, all versions and all labels included. */
export function readRFile(path: string, options?: { readonly range?: Range }): AsyncGenerator<Cell, void>
export async function* readRFile(...given: [string, { readonly range?: Range }?]): AsyncGenerator<Cell, void> {
  checkRead(given)
  const [path, options = {}] = given
  const target = resolve(path)
  const volume = new FolderVolume(dirname(target))
  try {
    const file = { path: basename(target), sizeBytes: await volume.size(basename(target)) }
    for await (const cells of storedCells(fileStoreOn(volume), file, options.range ?? Range.all())) yield* cells
  } finally {
    await volume.close()
  }
}
