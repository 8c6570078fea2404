import { mkdtemp, rm } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { ignore } from '../base/async.js'
import { hasCode, invalidArgument, isTransient, MoraineError, messageOf } from '../base/errors.js'
import type { Database } from '../client/database.js'
import { Configuration } from '../config/configuration.js'
import { BatchBuilder } from '../data/batch-builder.js'
import type { Mutation } from '../data/mutation.js'
import { randomId } from '../platform/ids.js'
import { FolderVolume } from '../platform/local/volume.js'
import type { Volume } from '../platform/ports.js'
import { systemRandom } from '../platform/system.js'
import { fileFormat } from '../tablet/file-sources.js'
import { ExternalSort } from './external-sort.js'
import { fileStoreOn } from './local-files.js'
import { RangePartitioner } from './range-partitioner.js'

const SORT_MEMORY_BYTES: number = 64 * 1024 * 1024
const BATCH_BYTES: number = 64 * 1024
const FILES_MAX = 256

export interface BulkOptions {
  /** A directory on one of a cluster's volumes, and the way to it. An embedded store needs none. */
  readonly staging?: { readonly uri: string; readonly volume: Volume } | undefined
  readonly sortMemoryBytes?: number | undefined
}

/** The cells that have timestamps, or those that the import gives one. */
interface Lane {
  readonly setTime: boolean
  readonly sort: ExternalSort
  batch: BatchBuilder
}

/** Takes mutations in any order, sorts them on the local disk, and at `close` imports them as files. */
export class BulkWriter {
  readonly #db: Database
  readonly #table: string
  readonly #options: BulkOptions
  readonly #folder: string
  readonly #scratch: FolderVolume
  readonly #lanes: readonly Lane[]

  static async open(db: Database, table: string, options: BulkOptions): Promise<BulkWriter> {
    return new BulkWriter(db, table, options, await mkdtemp(join(tmpdir(), 'moraine-bulk-')))
  }

  private constructor(db: Database, table: string, options: BulkOptions, folder: string) {
    this.#db = db
    this.#table = table
    this.#options = options
    this.#folder = folder
    this.#scratch = new FolderVolume(folder)
    this.#lanes = [false, true].map((setTime) => ({
      setTime,
      sort: new ExternalSort(this.#scratch, `run-${setTime}`, options.sortMemoryBytes ?? SORT_MEMORY_BYTES),
      batch: new BatchBuilder(),
    }))
  }

  /** A mutation's cells all have timestamps, or none has. */
  async add(mutation: Mutation): Promise<void> {
    const untimed = mutation.updates.some(({ timestamp }) => timestamp === undefined)
    // All get one time, at which a delete would also hide the puts that follow it.
    if (untimed && mutation.updates.some(({ value }) => value === undefined))
      throw invalidArgument('In a bulk load, a delete needs a timestamp')
    const lane = this.#lanes[Number(untimed)]!
    mutation.packInto(lane.batch)
    if (lane.batch.sizeBytes >= BATCH_BYTES) await drain(lane)
  }

  async close(): Promise<void> {
    try {
      for (const lane of this.#lanes) {
        await drain(lane)
        if (!lane.sort.isEmpty) await this.#import(lane)
      }
    } finally {
      await this.#scratch.close()
      await rm(this.#folder, { recursive: true, force: true })
    }
  }

  async #import({ sort, setTime }: Lane): Promise<void> {
    const { staging } = this.#options
    const name = `load-${randomId(systemRandom)}`
    const volume = staging?.volume ?? this.#scratch
    const directory = staging ? `${staging.uri}/${name}` : name
    const splits = await this.#db.tables.splits(this.#table)
    const stride = Math.ceil((splits.length + 1) / FILES_MAX)
    const partitions = new RangePartitioner(splits.filter((_, at) => (at + 1) % stride === 0))
    const format = fileFormat(new Configuration(await this.#db.settings.get({ table: this.#table })))
    const files = fileStoreOn(volume)
    const written: string[] = []
    let submitted = false
    try {
      for (let partition = 0; partition < partitions.count; partition++) {
        const path = `${directory}/part-${partition}.rf`
        if (await sort.write(partitions.rangeOf(partition), { files, path, format })) written.push(path)
      }
      submitted = true
      await this.#db.tables.importDirectory(this.#table, staging ? directory : join(this.#folder, name), { setTime })
    } catch (error) {
      if (submitted && (isTransient(error) || hasCode(error, 'OUTCOME_UNKNOWN')))
        throw new MoraineError('OUTCOME_UNKNOWN', `The import may yet finish: ${messageOf(error)}`, { cause: error })
      for (const path of written) await volume.remove(path).catch(ignore)
      throw error
    }
  }
}

function drain(lane: Lane): Promise<void> {
  const cells = lane.batch.build()
  lane.batch = new BatchBuilder()
  return lane.sort.add(cells)
}
