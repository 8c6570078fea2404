import { crc32 } from 'node:zlib'
import { mapConcurrently } from '../base/async.js'
import { recordCodec } from '../base/codec.js'
import { isTransient, MoraineError, messageOf } from '../base/errors.js'
import { describeExtent, type Extent } from '../metadata/extent.js'
import { newWritersPath } from '../metadata/file-paths.js'
import { greatestOf, joinWriters, narrowWriters, SavedWriters, type WritersFile } from '../metadata/saved-writers.js'
import { bound } from '../platform/bound.js'
import { readFile, writeFile } from '../storage/volume-files.js'
import type { TabletHost } from './host.js'

/** Room for the writers of a process or two. Every split copies what is in the row, and every master reads it. */
const IN_ROW_BYTES_MAX = bound('writers kept in a row', 2048, 0)
const FILE_BYTES_MAX: number = 256 * 1024 * 1024
const FILES_AT_ONCE = 8
const CHECKSUM_BYTES = 4

const codec = recordCodec("A file of a tablet's writers", 1, SavedWriters)

/**
 * Keeps a large memory of writers out of the tablet's row, in a file that splits and merges share by reference. No cell
 * depends on such a file: without it, a resend of one of its rounds ends as unknown, and is not applied again.
 */
export class WriterFiles {
  readonly #host: TabletHost
  readonly #extent: Extent
  /** The file of the flush under way, which no row names yet. */
  #newest: { readonly path: string; readonly saved: SavedWriters; inRow?: SavedWriters } | undefined

  constructor(host: TabletHost, extent: Extent) {
    this.#host = host
    this.#extent = extent
  }

  pathsInUse(saved: SavedWriters): string[] {
    return [...(saved.files ?? []).map(({ path }) => path), ...(this.#newest ? [this.#newest.path] : [])]
  }

  /** Gives what goes in the row. It never fails, since the rounds can go there too. */
  async store(saved: SavedWriters): Promise<SavedWriters> {
    const { catalog, ports } = this.#host
    const { tableId, after, through } = this.#extent
    const { rounds } = saved
    // A flush that is tried again keeps its file.
    if (this.#newest?.saved === saved && this.#newest.inRow) return this.#newest.inRow
    const record = codec.encode(saved)
    this.#newest = undefined
    if (record.length <= IN_ROW_BYTES_MAX(ports)) return saved
    const path = newWritersPath(catalog.current, ports.random, tableId)
    const checksum = Buffer.alloc(CHECKSUM_BYTES)
    checksum.writeUInt32BE(crc32(record))
    this.#newest = { path, saved }
    try {
      await writeFile({ volume: ports.volume, path }, [Buffer.concat([checksum, record])])
    } catch {
      this.#newest = undefined
      return saved
    }
    const epoch = greatestOf(rounds, (round) => round.epoch)
    const startedAt = greatestOf(rounds, (round) => round.startedAt)
    this.#newest.inRow = { ...saved, rounds: [], files: [{ path, span: { after, through }, epoch, startedAt }] }
    return this.#newest.inRow
  }

  /** The memory with the rounds of its files in it. It still refers to those that are lost or damaged. */
  async load(saved: SavedWriters): Promise<SavedWriters> {
    if (!saved.files?.length) return saved
    this.#host.ports.telemetry.probe('writers read from a file')
    const stored = await mapConcurrently(saved.files, FILES_AT_ONCE, async (file) => ({
      span: file.span,
      saved: await this.#read(file),
    }))
    const inRow = { span: this.#extent, saved: { ...saved, files: undefined } }
    return narrowWriters(joinWriters([inRow, ...stored]), this.#extent)
  }

  async #read(file: WritersFile): Promise<SavedWriters> {
    const { volume, telemetry } = this.#host.ports
    try {
      const bytes = await readFile({ volume, path: file.path }, FILE_BYTES_MAX)
      const record = bytes.subarray(CHECKSUM_BYTES)
      if (record.length === 0 || bytes.readUInt32BE() !== crc32(record))
        throw new MoraineError('CORRUPT', `The file ${file.path} fails its checksum`)
      return narrowWriters(codec.decode(record), file.span)
    } catch (error) {
      if (isTransient(error)) throw error
      telemetry.log('info', 'A tablet has forgotten its recent writers, whose resends will end as unknown', {
        tablet: describeExtent(this.#extent),
        error: messageOf(error),
      })
      return { horizon: 0, rounds: [], files: [file] }
    }
  }
}
