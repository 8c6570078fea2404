import { type Deferred, deferred, ignore } from '../base/async.js'
import { chunksOf } from '../base/collections.js'
import { hasCode, MoraineError, throwIfAborted } from '../base/errors.js'
import { BatchBuilder } from '../data/batch-builder.js'
import { Range } from '../data/range.js'
import { intersectSpans, type RowSpan } from '../data/row-span.js'
import { type DamageListener, decodeOrReport } from '../metadata/damaged-row.js'
import {
  type Extent,
  firstRowOf,
  type Level,
  levelOf,
  METADATA_TABLE_ID,
  metadataRangeFrom,
  metadataRow,
  parentOf,
  ROOT_TABLE_ID,
} from '../metadata/extent.js'
import { readRoot, rootEntry } from '../metadata/root-record.js'
import type { TabletRecord } from '../metadata/tablet-record.js'
import { addRowChange, decodeTablet, metadataRows, REVISION_COLUMN } from '../metadata/tablet-row.js'
import { bound } from '../platform/bound.js'
import { randomId } from '../platform/ids.js'
import type { Condition, Coordinator } from '../platform/ports.js'
import { retry } from '../platform/retry.js'
import { Outcome, Round } from './round.js'
import type { Router } from './router.js'
import { ScanCursor } from './scan-cursor.js'
import { WriterIds } from './writer-ids.js'

const ATTEMPT_TIMEOUT_MS = 10_000
const CHANGES_PER_ROUND = bound('metadata changes in a round', 500, 2)
const ROUNDS_AT_ONCE = bound('metadata rounds at once', 4, 1)
/** Where a span's last row lies is not known before it is read, so small pages keep the read from going far past it. */
const SPAN_PAGE_CELLS = bound('metadata cells in a page', 300, 5)

/** Undefined stands for "no row". */
export interface RowChange {
  readonly previous: TabletRecord | undefined
  readonly next: TabletRecord | undefined
}

/** Hears of each round of `write` once it is over. If it `failed`, it may still land. */
export type WriteListener = (extents: readonly Extent[], failed: boolean) => void

interface ScanOptions {
  readonly isLast?: (record: TabletRecord) => boolean
  readonly pageCells?: number | undefined
  readonly onDamaged?: DamageListener | undefined
}

interface Queued {
  readonly change: RowChange
  readonly done: Deferred<TabletRecord | undefined>
}

/**
 * Reads and writes tablet records, wherever their level keeps them. Every write is a compare-and-set on the record's
 * revision. Calls ride out short outages and then fail with a transient error, after which a write may still land.
 */
export class MetadataStore {
  readonly #router: Router
  readonly #coordinator: Coordinator
  readonly #signal: AbortSignal
  readonly #ids: WriterIds
  readonly #onWrite: WriteListener
  readonly #queues: Record<Level, { waiting: Queued[]; rounds: number }> = {
    root: { waiting: [], rounds: 0 },
    metadata: { waiting: [], rounds: 0 },
    user: { waiting: [], rounds: 0 },
  }

  constructor(router: Router, coordinator: Coordinator, signal: AbortSignal, onWrite: WriteListener = ignore) {
    this.#onWrite = onWrite
    this.#router = router
    this.#coordinator = coordinator
    this.#signal = signal
    this.#ids = new WriterIds(router.ports)
  }

  /** Each row is read whole, but not all at one moment. With `onDamaged`, a row that does not decode goes there instead. */
  async readLevel(level: Level, onDamaged?: DamageListener): Promise<TabletRecord[]> {
    return this.readRanges(level, [Range.all()], onDamaged)
  }

  /** The level's rows in the ranges, which are sorted and do not overlap. The root tablet's is in any. */
  async readRanges(level: Level, ranges: readonly Range[], onDamaged?: DamageListener): Promise<TabletRecord[]> {
    if (level === 'root') return [await this.#readRoot()]
    return this.#scan(level === 'metadata' ? ROOT_TABLE_ID : METADATA_TABLE_ID, ranges, { onDamaged })
  }

  /** The tablets that hold any row of the span, in order. */
  async readTable(tableId: string, span: RowSpan = {}): Promise<TabletRecord[]> {
    if (tableId === ROOT_TABLE_ID) return [await this.#readRoot()]
    const isLast = ({ extent }: TabletRecord): boolean =>
      !extent.through || (span.through !== undefined && extent.through.compare(span.through) >= 0)
    const ranges = [metadataRangeFrom(tableId, firstRowOf(span))]
    const records = await this.#scan(parentOf(tableId), ranges, {
      isLast,
      pageCells: span.through && SPAN_PAGE_CELLS(this.#router.ports),
    })
    return records.filter((record) => intersectSpans(record.extent, span))
  }

  /** The record in the extent's row. After a split or merge, it describes another extent. */
  async read({ tableId, through }: Extent): Promise<TabletRecord | undefined> {
    if (tableId === ROOT_TABLE_ID) return this.#readRoot()
    return (await this.#scan(parentOf(tableId), [Range.exact(metadataRow(tableId, through))]))[0]
  }

  /**
   * Makes each change if its row is still as `previous` says and the guard holds, and gives it as stored, or
   * undefined. All rows must be of one level. Changes are not atomic together.
   */
  async write(changes: readonly RowChange[], guard: readonly Condition[]): Promise<Array<RowChange | undefined>> {
    const stored: Array<RowChange | undefined> = []
    for (const chunk of chunksOf(
      changes.map((change) => this.#revise(change)),
      CHANGES_PER_ROUND(this.#router.ports),
    )) {
      const extents = chunk.map(({ previous, next }) => (previous ?? next)!.extent)
      const made = await this.#swap(chunk, guard).catch((error: unknown) => {
        this.#onWrite(extents, true)
        throw error
      })
      this.#onWrite(extents, false)
      stored.push(...chunk.map((change, at) => (made[at] ? change : undefined)))
    }
    return stored
  }

  /** Like `write`, but fails with a transient error unless every change was made. */
  async writeAll(changes: readonly RowChange[], guard: readonly Condition[]): Promise<void> {
    if ((await this.write(changes, guard)).includes(undefined)) {
      throw new MoraineError('BUSY', 'A tablet changed while it was being updated')
    }
  }

  /** For a tablet's owner. Gives the stored record, or undefined if the row had changed. Concurrent calls share a round. */
  replace(previous: TabletRecord, next: TabletRecord): Promise<TabletRecord | undefined> {
    const queue = this.#queues[levelOf(previous.extent.tableId)]
    const done = deferred<TabletRecord | undefined>()
    queue.waiting.push({ change: this.#revise({ previous, next }), done })
    if (queue.rounds < ROUNDS_AT_ONCE(this.#router.ports)) void this.#drain(queue)
    return done.promise
  }

  async #drain(queue: { waiting: Queued[]; rounds: number }): Promise<void> {
    queue.rounds++
    while (queue.waiting.length > 0) {
      const group = queue.waiting.splice(0, CHANGES_PER_ROUND(this.#router.ports))
      try {
        const made = await this.#swap(
          group.map(({ change }) => change),
          [],
        )
        for (const [at, { change, done }] of group.entries()) done.resolve(made[at] ? change.next : undefined)
      } catch (error) {
        for (const { done } of group) done.reject(error)
      }
    }
    queue.rounds--
  }

  #revise({ previous, next }: RowChange): RowChange {
    return { previous, next: next && { ...next, revision: randomId(this.#router.ports.random) } }
  }

  async #swap(changes: readonly RowChange[], guard: readonly Condition[]): Promise<boolean[]> {
    throwIfAborted(this.#signal)
    const { tableId } = (changes[0]!.previous ?? changes[0]!.next)!.extent
    if (tableId === ROOT_TABLE_ID) {
      const made: boolean[] = []
      for (const change of changes) made.push(await this.#swapRoot(change, guard))
      return made
    }
    const builder = new BatchBuilder()
    for (const { previous, next } of changes) addRowChange(builder, previous, next)
    const round = new Round(this.#router, this.#ids, {
      tableId: parentOf(tableId),
      cells: builder.build(),
      conditions: changes.map(({ previous }) => [
        { ...REVISION_COLUMN, value: previous && Buffer.from(previous.revision) },
      ]),
      guard: guard.length > 0 ? guard : undefined,
    })
    await this.#persist(() => round.attempt(this.#signal)).catch((error: unknown) => {
      // A compare-and-set cannot apply twice, and callers read the row again after a transient error.
      throw hasCode(error, 'OUTCOME_UNKNOWN') ? new MoraineError('UNAVAILABLE', error.message) : error
    })
    return Array.from(round.outcomes, (outcome) => outcome === Outcome.Written)
  }

  async #swapRoot({ previous, next }: RowChange, guard: readonly Condition[]): Promise<boolean> {
    const { record, key, revision } = await readRoot(this.#coordinator)
    if (record.revision !== previous!.revision) return false
    const commit = { conditions: [{ key, revision }, ...guard], puts: [rootEntry(next!)] }
    return (await this.#coordinator.commit(commit)) !== undefined
  }

  async #readRoot(): Promise<TabletRecord> {
    return (await this.#persist(() => readRoot(this.#coordinator))).record
  }

  async #scan(
    tableId: string,
    ranges: readonly Range[],
    { isLast, pageCells, onDamaged }: ScanOptions = {},
  ): Promise<TabletRecord[]> {
    const plan = { tableId, ranges, pageCells, columns: [], iterators: [], rowBufferBytes: Number.POSITIVE_INFINITY }
    const cursor = new ScanCursor(this.#router, plan)
    const records: TabletRecord[] = []
    try {
      while (!cursor.done) {
        for (const row of metadataRows(await this.#persist(() => cursor.next(this.#signal)))) {
          const record = decodeOrReport(row, decodeTablet, onDamaged)
          if (!record) continue
          records.push(record)
          if (isLast?.(record)) return records
        }
      }
      return records
    } finally {
      void cursor.close()
    }
  }

  #persist<T>(attempt: () => Promise<T>): Promise<T> {
    return retry(this.#router.ports.clock, { timeoutMs: ATTEMPT_TIMEOUT_MS, signal: this.#signal }, attempt)
  }
}
