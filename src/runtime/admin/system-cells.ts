import type { CellBatch } from '../../data/cell-batch.js'
import { Flag, Slot } from '../../data/cell-batch.js'
import { Range } from '../../data/range.js'
import type { CellSource } from '../../iterators/iterator.js'
import { familiesOf } from '../../iterators/stack.js'
import type { MetadataRow } from '../../metadata/tablet-row.js'

interface Version {
  readonly time: number
  /** Undefined for a delete marker. */
  readonly value: Buffer | undefined
}

/** The latest version of each cell of a system table, from files and logs in any order. Rows are kept as Latin-1. */
export class SystemCells {
  /** The greatest timestamp seen. */
  time = 0
  readonly #rows = new Map<string, Map<string, Version>>()

  add(batch: CellBatch): void {
    for (let cell = 0; cell < batch.count; cell++) {
      const column = `${batch.text(cell, Slot.Family)}:${batch.text(cell, Slot.Qualifier)}`
      const value = batch.has(cell, Flag.Deleted) ? undefined : Buffer.from(batch.field(cell, Slot.Value))
      this.#put(batch.text(cell, Slot.Row, 'latin1'), column, { time: Number(batch.timestamp(cell)), value })
    }
  }

  async addSource(source: CellSource): Promise<void> {
    const cells = source()
    cells.seek(Range.all(), familiesOf([]))
    for (let batch = await cells.nextBatch(); batch; batch = await cells.nextBatch()) this.add(batch)
  }

  /**
   * A compaction of all files drops delete markers, so what it left out must not come back from an older file that the
   * collector has yet to delete. It speaks for its own rows, or with `allRows` for the whole table.
   */
  supersedeWith(compacted: SystemCells, allRows: boolean): void {
    const own = [...compacted.#rows.keys()].sort()
    for (const [row, columns] of this.#rows) {
      if (!allRows && !(row >= own[0]! && row <= own.at(-1)!)) continue
      for (const [column, { time }] of columns) if (time <= compacted.time) columns.delete(column)
    }
    for (const [row, columns] of compacted.#rows)
      for (const [column, version] of columns) this.#put(row, column, version)
  }

  /** In order. */
  rows(): MetadataRow[] {
    return [...this.#rows.keys()].sort().flatMap((row) => {
      const live = [...this.#rows.get(row)!].flatMap(([column, { value }]) => (value ? [[column, value] as const] : []))
      return live.length > 0 ? { row: Buffer.from(row, 'latin1'), columns: new Map(live) } : []
    })
  }

  #put(row: string, column: string, version: Version): void {
    const columns = this.#rows.get(row) ?? new Map<string, Version>()
    this.#rows.set(row, columns)
    const known = columns.get(column)
    if (!known || version.time > known.time || (version.time === known.time && !version.value))
      columns.set(column, version)
    this.time = Math.max(this.time, version.time)
  }
}
