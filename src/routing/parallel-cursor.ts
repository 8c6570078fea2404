import { setMaxListeners } from 'node:events'
import { type Deferred, deferred } from '../base/async.js'
import { throwIfAborted } from '../base/errors.js'
import { EMPTY } from '../data/bytes.js'
import type { CellBatch } from '../data/cell-batch.js'
import { Range } from '../data/range.js'
import type { Locator } from './locator.js'
import { ScanCursor, type ScanPlan } from './scan-cursor.js'

type Arrival = { readonly cursor: ScanCursor } & ({ readonly page: CellBatch[] } | { readonly error: unknown })

/**
 * Reads several tablets at once, each with a cursor of its own. Every cursor gets rows that no earlier one has, so the
 * tablets' bounds only guide the division: out of date, they cost speed, but cause no gap or repeat.
 */
export class ParallelCursor {
  readonly #locator: Locator
  readonly #plan: ScanPlan
  readonly #concurrency: number
  readonly #cancel = new AbortController()
  /** The ranges that no cursor has yet, the last first. */
  readonly #unassigned: Range[]
  readonly #cursors = new Set<ScanCursor>()
  /** Those with no request under way and no page waiting. Each holds at most one page, which bounds the memory. */
  readonly #idle: ScanCursor[] = []
  readonly #arrivals: Arrival[] = []
  #arrived: Deferred<void> = deferred()
  /** It has handed on part of a row, and no other may come between. */
  #insideRow: ScanCursor | undefined

  constructor(locator: Locator, plan: ScanPlan, concurrency: number) {
    this.#locator = locator
    this.#plan = plan
    this.#concurrency = concurrency
    this.#unassigned = plan.ranges.toReversed()
    setMaxListeners(0, this.#cancel.signal)
  }

  get done(): boolean {
    return this.#unassigned.length === 0 && this.#cursors.size === 0
  }

  get insideRow(): boolean {
    return this.#insideRow !== undefined
  }

  /** The next page of any cursor. After a transient error, call it again. */
  async next(signal: AbortSignal): Promise<CellBatch[]> {
    while (this.#unassigned.length > 0 && this.#cursors.size < this.#concurrency) await this.#addCursor(signal)
    throwIfAborted(signal)
    if (this.done) return []
    for (const cursor of this.#idle.splice(0)) this.#fetch(cursor)
    const arrival = await this.#take()
    const { cursor } = arrival
    this.#insideRow = cursor.insideRow ? cursor : undefined
    if (cursor.done) this.#cursors.delete(cursor)
    else this.#idle.push(cursor)
    if ('error' in arrival) throw arrival.error
    return arrival.page
  }

  async close(): Promise<void> {
    if (this.done) return
    this.#cancel.abort()
    await Promise.all([...this.#cursors].map((cursor) => cursor.close()))
  }

  async #addCursor(signal: AbortSignal): Promise<void> {
    const unassigned = this.#unassigned
    const { extent } = await this.#locator.locate(this.#plan.tableId, unassigned.at(-1)!.start?.row ?? EMPTY, signal)
    const upToEnd = Range.rows(undefined, extent.through)
    const beyond = extent.through && Range.rows(extent.through, undefined, { startInclusive: false })
    const ranges: Range[] = []
    for (let range = unassigned.pop(); range; range = unassigned.pop()) {
      const inside = range.intersect(upToEnd)
      const rest = beyond && range.intersect(beyond)
      if (inside) ranges.push(inside)
      if (!rest) continue
      unassigned.push(rest)
      break
    }
    const cursor = new ScanCursor(this.#locator, { ...this.#plan, ranges })
    this.#cursors.add(cursor)
    this.#idle.push(cursor)
  }

  #fetch(cursor: ScanCursor): void {
    const arrive = (arrival: Arrival): void => {
      this.#arrivals.push(arrival)
      this.#arrived.resolve()
    }
    cursor.next(this.#cancel.signal).then(
      (page) => arrive({ cursor, page }),
      (error: unknown) => arrive({ cursor, error }),
    )
  }

  async #take(): Promise<Arrival> {
    const isDue = ({ cursor }: Arrival): boolean => cursor === (this.#insideRow ?? cursor)
    while (!this.#arrivals.some(isDue)) {
      this.#arrived = deferred()
      await this.#arrived.promise
    }
    return this.#arrivals.splice(this.#arrivals.findIndex(isDue), 1)[0]!
  }
}
