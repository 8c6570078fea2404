// Reads and rewrites the two system tables in their files and logs.

import { assert } from '../../base/errors.js'
import { BatchBuilder } from '../../data/batch-builder.js'
import { Range } from '../../data/range.js'
import { covers } from '../../data/row-span.js'
import type { CellSource } from '../../iterators/iterator.js'
import { withTimestamp } from '../../iterators/sources.js'
import type { Catalog } from '../../metadata/catalog.js'
import { METADATA_TABLE_ID, ROOT_TABLE_ID } from '../../metadata/extent.js'
import {
  fileNameOf,
  isSideFile,
  newRebuildPath,
  overflowSite,
  rebuildBaseOf,
  tableDirectories,
  tableDirectoriesOf,
} from '../../metadata/file-paths.js'
import {
  emptyTablet,
  type FileReference,
  ROOT_ASSIGNMENT_PREFIX,
  type TabletRecord,
} from '../../metadata/tablet-record.js'
import { addRowChange, decodeTablet } from '../../metadata/tablet-row.js'
import { randomId } from '../../platform/ids.js'
import type { ServerPorts, VolumeEntry } from '../../platform/ports.js'
import { compactToFile } from '../../storage/compaction.js'
import { FileStore } from '../../storage/file-store.js'
import { Memtable } from '../../storage/memtable.js'
import { fileFormat, fileSources } from '../../tablet/file-sources.js'
import { damageOf, StoredLogs } from './stored-logs.js'
import { SystemCells } from './system-cells.js'

const UNCACHED = { cacheData: false, cacheIndex: false } as const
/** Keeps a rebuild's timestamp beyond the reach of the old table, which counts on if the rebuild is not committed. */
const REBUILD_LEAD_MIN = 1_000_000

export class StoredMetadata {
  readonly ports: ServerPorts
  catalog: Catalog
  readonly logs: StoredLogs
  /** What could not be read of the system tables. With any, the rows may be out of date. */
  readonly damage: Set<string> = new Set()
  readonly #files: FileStore
  /** The greatest timestamp read, by system table. */
  readonly #times = new Map<string, number>()

  constructor(ports: ServerPorts, catalog: Catalog) {
    this.ports = ports
    this.catalog = catalog
    this.logs = new StoredLogs(ports, () => overflowSite(this.catalog))
    this.#files = new FileStore({ ...ports, dataCacheBytes: () => 0, indexCacheBytes: () => 0 })
  }

  /** The tablets of all user tables. Without the root tablet's record, it finds that tablet's files and logs itself. */
  async read(root: TabletRecord | undefined): Promise<TabletRecord[]> {
    const rootCells = new SystemCells()
    if (root) await this.#addTablets(rootCells, [root])
    else await this.#addRootEntries(rootCells)
    if (!root || this.damage.size > 0) await this.#addDirectory(rootCells, ROOT_TABLE_ID)
    const metadataTablets = this.#decode(rootCells, ROOT_TABLE_ID)
    // In the middle of a split or merge, rows overlap.
    if (!metadataTablets.some(({ operation }) => operation) && !covers(metadataTablets.map(({ extent }) => extent)))
      this.damage.add('The root table does not describe the whole metadata table')
    const cells = new SystemCells()
    await this.#addTablets(cells, metadataTablets)
    if (this.damage.size > 0) await this.#addDirectory(cells, METADATA_TABLE_ID)
    return this.#decode(cells, METADATA_TABLE_ID)
  }

  /** After `read`, writes both system tables anew. Nothing changes until the root record that it gives is stored. */
  async write(tablets: readonly TabletRecord[]): Promise<TabletRecord> {
    // Later than any cell of the old files, even one that could not be read.
    const last = Math.max(Math.max(...this.#times.values()) + REBUILD_LEAD_MIN, Math.ceil(this.ports.clock.now()))
    const describing = async (tableId: string, rows: readonly TabletRecord[]): Promise<TabletRecord> => {
      const sorted = new Memtable()
      for (const row of rows) {
        const builder = new BatchBuilder()
        addRowChange(builder, undefined, { ...row, revision: randomId(this.ports.random) }, 0)
        sorted.append(builder.build())
      }
      const path = newRebuildPath(this.catalog, this.ports.random, tableId, this.#times.get(tableId)!)
      const file = await this.writeFile(path, [withTimestamp(sorted.snapshot(), BigInt(last))], 1)
      assert(file || rows.length === 0, 'A system table came out empty')
      return {
        ...emptyTablet({ tableId }, 'logical'),
        revision: randomId(this.ports.random),
        time: { type: 'logical', last },
        files: file ? [file] : [],
      }
    }
    return describing(ROOT_TABLE_ID, [await describing(METADATA_TABLE_ID, tablets)])
  }

  /** Keeps every cell, delete markers too. Undefined if there is none. */
  async writeFile(path: string, sources: readonly CellSource[], order: number): Promise<FileReference | undefined> {
    const written = await compactToFile(this.#files, {
      sources,
      range: Range.all(),
      iterators: [],
      environment: { scope: 'minc', fullCompaction: false, now: this.ports.clock.now(), pace: () => undefined },
      groups: [],
      path,
      format: fileFormat(this.catalog.configuration),
    })
    return written && { path, span: {}, order, bytes: written.sizeBytes, ...written }
  }

  filesOf(tableId: string): Promise<VolumeEntry[]> {
    return this.#list(tableDirectoriesOf(this.catalog, tableId))
  }

  /** Also those of tables that the catalog does not know. */
  async userFiles(): Promise<VolumeEntry[]> {
    const system = [ROOT_TABLE_ID, METADATA_TABLE_ID].flatMap((id) => tableDirectoriesOf(this.catalog, id))
    const all = await this.#list(tableDirectories(this.catalog))
    return all.filter(({ path }) => !system.some((directory) => path.startsWith(`${directory}/`)))
  }

  async #list(directories: readonly string[]): Promise<VolumeEntry[]> {
    const found: VolumeEntry[] = []
    for (const directory of directories) for await (const entry of this.ports.volume.list(directory)) found.push(entry)
    return found.filter(({ path }) => !isSideFile(path))
  }

  async #addTablets(cells: SystemCells, tablets: readonly TabletRecord[]): Promise<void> {
    for (const { files, logs } of tablets) {
      for (const source of fileSources(this.#files, files, UNCACHED)) await cells.addSource(source).catch(this.#note)
      for (const log of logs) this.#noteDamage(await this.logs.replay(log, (event) => cells.add(event.cells)))
    }
  }

  async #addRootEntries(cells: SystemCells): Promise<void> {
    const { journal } = this.ports
    const { instanceId } = this.catalog.system
    for (const log of await journal.list()) {
      // Another instance of the same name has a root tablet too.
      if (((await journal.service?.ownerOf(log)) ?? instanceId) !== instanceId) continue
      const found = await this.logs.tagsOf(log).catch(this.#note)
      for (const assignment of found?.tags ?? []) {
        if (!assignment.startsWith(ROOT_ASSIGNMENT_PREFIX)) continue
        const checkpoint = { log, assignment, position: found!.after }
        this.#noteDamage(await this.logs.replay(checkpoint, (event) => cells.add(event.cells)))
      }
    }
  }

  async #addDirectory(cells: SystemCells, tableId: string): Promise<void> {
    const complete: Array<{ own: SystemCells; base: number | undefined }> = []
    for (const file of await this.filesOf(tableId)) {
      const base = rebuildBaseOf(file.path)
      const own = base !== undefined || fileNameOf(file.path).startsWith('A') ? new SystemCells() : cells
      await own
        .addSource(this.#files.source(file, UNCACHED))
        .then(() => own !== cells && complete.push({ own, base }), this.#note)
    }
    const written = Math.max(cells.time, ...complete.map(({ own, base }) => (base === undefined ? own.time : 0)))
    for (const { own, base } of complete.sort((a, b) => a.own.time - b.own.time)) {
      // Servers went on from the old cells, not from these: the repair or restore that wrote them never took effect.
      const isAbandoned = base !== undefined && base < written && written < own.time
      if (!isAbandoned) cells.supersedeWith(own, tableId === ROOT_TABLE_ID)
    }
  }

  #decode(cells: SystemCells, tableId: string): TabletRecord[] {
    this.#times.set(tableId, cells.time)
    return cells.rows().flatMap((row) => {
      try {
        return decodeTablet(row)
      } catch (error) {
        return this.#note(error) ?? []
      }
    })
  }

  readonly #note = (error: unknown): undefined => void this.damage.add(damageOf(error))

  #noteDamage(damage: string | undefined): void {
    if (damage) this.damage.add(damage)
  }
}
