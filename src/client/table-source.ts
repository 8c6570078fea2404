import type { CellBatch } from '../data/cell-batch.js'
import { RowCounter } from '../data/row-counts.js'
import { OfflineLocator } from '../routing/offline-locator.js'
import { ParallelCursor } from '../routing/parallel-cursor.js'
import { ScanCursor } from '../routing/scan-cursor.js'
import type { Connection } from './connection.js'
import type { ReadPlan } from './scan-options.js'
import { NamedSnapshot, NamedTable, type TableTarget } from './table-ids.js'

/** The pages of one scan of a table that is known by name. */
export class TableSource {
  readonly #connection: Connection
  readonly #table: NamedTable | NamedSnapshot
  readonly #plan: ReadPlan
  #cursor: ScanCursor | ParallelCursor | undefined
  readonly #counter = new RowCounter()
  #cellsLeft: number

  constructor(connection: Connection, table: string, plan: ReadPlan) {
    this.#connection = connection
    // A guess needs a tablet's own server to check it.
    const mayGuess = !plan.offline && plan.ranges.length > 0
    this.#table =
      plan.snapshot === undefined
        ? (plan.named ?? new NamedTable(connection.tableIds, table, { mayGuess }))
        : new NamedSnapshot(connection.router, table, plan.snapshot)
    this.#plan = plan
    this.#cellsLeft = plan.rowLimit === 0 ? 0 : plan.limit
  }

  get done(): boolean {
    return this.#cellsLeft === 0 || this.#cursor?.done === true
  }

  /** After a transient error, call it again. */
  async next(signal: AbortSignal): Promise<CellBatch[]> {
    const page = await this.#table.attempt(signal, async (target) => {
      this.#cursor ??= this.#open(target)
      try {
        return await this.#cursor.next(signal)
      } catch (error) {
        if (target.tableName !== undefined) void this.close()
        throw error
      }
    })
    const taken = page.flatMap((batch) => this.#withinLimits(batch))
    if (this.#counter.rows === this.#plan.rowLimit && !this.#cursor?.insideRow) this.#cellsLeft = 0
    return taken
  }

  #withinLimits(batch: CellBatch): CellBatch[] {
    if (this.#cellsLeft === 0) return []
    const { rowLimit } = this.#plan
    const inRows = rowLimit === undefined ? batch.count : this.#counter.take(batch, rowLimit)
    const count = Math.min(inRows, this.#cellsLeft)
    this.#cellsLeft = inRows < batch.count ? 0 : this.#cellsLeft - count
    return count === 0 ? [] : [batch.slice(0, count)]
  }

  /** Frees the servers' side. */
  async close(): Promise<void> {
    const cursor = this.#cursor
    this.#cursor = undefined
    await cursor?.close()
  }

  #open(target: TableTarget): ScanCursor | ParallelCursor {
    const { router } = this.#connection
    const { offline, concurrency, limit } = this.#plan
    const locator = offline ? new OfflineLocator(router) : router
    // A page has room for one cell more, so that the reply which reaches the limit also ends the session.
    const limits = limit < 2 ** 31 && this.#plan.form !== 'count' && { cellLimit: limit, pageCells: limit + 1 }
    const plan = { ...this.#plan, ...target, ...limits }
    return concurrency > 1 ? new ParallelCursor(locator, plan, concurrency) : new ScanCursor(locator, plan)
  }
}
