// Reads a stopped table from its files, with none of the servers' merging, deleting, combining or versioning.
import { type Cell, cellsOf } from '../../../src/data/cell.js'
import { Range } from '../../../src/data/range.js'
import { ALL_FAMILIES } from '../../../src/iterators/iterator.js'
import { inlineCompressor } from '../../../src/platform/memory/compressor.js'
import { FileStore } from '../../../src/storage/file-store.js'
import { type Cells, columnOf, isSum } from '../model/rows.js'
import type { World } from '../world/world.js'
import { holds, type StoredFile, type StoredTablet } from './stored-tablet.js'

export class FileReader {
  readonly #store: FileStore
  readonly #cells = new Map<string, Cell[]>()

  constructor({ volume }: World) {
    const noCache = (): number => 0
    this.#store = new FileStore({
      volume,
      compressor: inlineCompressor,
      dataCacheBytes: noCache,
      indexCacheBytes: noCache,
    })
  }

  async row(tablet: StoredTablet, row: string): Promise<Cells> {
    const versions: Array<{ cell: Cell; time: number }> = []
    for (const file of tablet.files.toSorted((a, b) => b.order - a.order)) {
      if (!holds(file.span, row)) continue
      for (const cell of await this.#read(file)) {
        if (cell.row.toString() === row) versions.push({ cell, time: file.time ?? Number(cell.timestamp) })
      }
    }
    versions.sort((a, b) => b.time - a.time || Number(b.cell.deleted) - Number(a.cell.deleted))
    const cells: Record<string, string> = {}
    const closed = new Set<string>()
    for (const { cell } of versions) {
      const column = columnOf(cell)
      if (closed.has(column)) continue
      if (cell.deleted || !isSum(column)) closed.add(column)
      if (cell.deleted) continue
      cells[column] = isSum(column) ? String(Number(cells[column] ?? 0) + Number(`${cell.value}`)) : `${cell.value}`
    }
    return cells
  }

  async #read(file: StoredFile): Promise<Cell[]> {
    if (this.#cells.has(file.path)) return this.#cells.get(file.path)!
    const cells: Cell[] = []
    const iterator = this.#store.source(file, { cacheData: false, cacheIndex: false })()
    iterator.seek(Range.all(), ALL_FAMILIES)
    for (let batch = await iterator.nextBatch(); batch; batch = await iterator.nextBatch())
      cells.push(...cellsOf(batch))
    this.#cells.set(file.path, cells)
    return cells
  }
}
