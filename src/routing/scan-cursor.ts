import { ignore } from '../base/async.js'
import { sumOf } from '../base/collections.js'
import { hasCode, isTransient, MoraineError, messageOf, throwIfAborted } from '../base/errors.js'
import { decodeBatch } from '../data/batch-codec.js'
import { bisect } from '../data/batch-search.js'
import { EMPTY, successor } from '../data/bytes.js'
import { type CellBatch, compareFields, compareKeys, Slot } from '../data/cell-batch.js'
import { Key } from '../data/key.js'
import { Range } from '../data/range.js'
import { spanRange } from '../data/row-span.js'
import { closeScan, continueScan, ROW_BUFFER_BYTES_DEFAULT, type ScanShape, startScan } from '../protocol/data-calls.js'
import type { Message } from '../protocol/rpc.js'
import { publicSubject } from '../protocol/subjects.js'
import type { TabletLocation } from './location-cache.js'
import type { Locator } from './locator.js'

const RANGES_PER_SESSION_MAX = 4096

export interface ScanPlan extends ScanShape {
  readonly tableId: string
  /** The first request has its server check that the table has this name. */
  readonly tableName?: string | undefined
  /** It needs an `OfflineLocator`. */
  readonly offline?: boolean | undefined
  /** Sorted, and not overlapping. */
  readonly ranges: readonly Range[]
  /** A row up to this size is held back until it is complete. A larger one is handed on in parts. */
  readonly rowBufferBytes?: number | undefined
  /** Default true: losing the server in the middle of a row that is handed on in parts fails the scan. */
  readonly isolated?: boolean | undefined
}

interface Session {
  readonly location: TabletLocation
  readonly subject: string
  /** The key from which the scan goes on once the session is used up. Undefined if it is then over. */
  readonly next: Key | undefined
  id?: string | undefined
  page: number
}

/**
 * Walks a table's tablets. It hands on whole rows only and resumes at a row's start, so a move, split or fail-over
 * causes no gap, repeat or torn row.
 */
export class ScanCursor {
  readonly #locator: Locator
  readonly #plan: ScanPlan
  /** Everything before this has been handed on. Undefined at the end. */
  #remaining: Range | undefined = Range.all()
  #firstRange = 0
  #session: Session | undefined
  #held: CellBatch[] = []
  /** The row that has been handed on in part. */
  #openRow: Buffer | undefined
  #tableName: string | undefined
  /** Time-outs since the scan last got further. Each new session repeats the quick pages before the slow one. */
  #slow: { readonly subject: string; readonly timeouts: number } | undefined

  constructor(locator: Locator, plan: ScanPlan) {
    this.#locator = locator
    this.#plan = plan
    this.#tableName = plan.tableName
  }

  get done(): boolean {
    return this.#remaining === undefined
  }

  get insideRow(): boolean {
    return this.#openRow !== undefined
  }

  /** One exchange with a server, which may bring no cells. After a transient error, call it again. */
  async next(signal: AbortSignal | undefined): Promise<CellBatch[]> {
    try {
      const page = await (this.#session ? this.#continue(this.#session, signal) : this.#start(signal))
      const ready = page ? this.#accept(this.#session!, page) : []
      if (ready.length > 0) this.#slow = undefined
      return ready
    } catch (error) {
      const session = this.#session
      if (session && !signal?.aborted) this.#locator.forget(session.location)
      if (session && hasCode(error, 'TIMEOUT'))
        this.#slow = { subject: session.subject, timeouts: this.#timeoutsAt(session) + 1 }
      void this.close()
      if (!this.#openRow || this.#plan.isolated === false || !isTransient(error)) throw error
      throw new MoraineError(
        'ISOLATION_LOST',
        `The scan lost its server inside a row too large to buffer, and the row may have changed since: ${messageOf(error)}`,
      )
    }
  }

  /** Frees the server's side. */
  async close(): Promise<void> {
    const session = this.#session
    this.#session = undefined
    this.#held = []
    if (session?.id) await this.#locator.rpc.call(session.subject, closeScan, { session: session.id }).catch(ignore)
  }

  #timeoutsAt({ subject }: Session): number {
    return this.#slow?.subject === subject ? this.#slow.timeouts : 0
  }

  async #start(signal: AbortSignal | undefined): Promise<Message<{ session?: string | undefined }> | undefined> {
    const { tableId, ranges, columns, authorizations, iterators, pageCells, offline } = this.#plan
    const tableName = this.#tableName
    this.#tableName = undefined
    const remaining = this.#remaining!
    while (this.#firstRange < ranges.length && !ranges[this.#firstRange]!.intersect(remaining)) this.#firstRange++
    const first = ranges[this.#firstRange]?.intersect(remaining)
    if (!first) {
      this.#remaining = undefined
      return undefined
    }
    const location = await this.#locator.locate(tableId, first.start?.row ?? EMPTY, signal)
    throwIfAborted(signal)
    if (!location.server) return this.#locator.explainUnhosted(location, signal)

    const { extent } = location
    const { inside, next } = this.#rangesWithin(spanRange(extent).intersect(remaining)!, extent.through)
    const session: Session = { location, subject: publicSubject(location.server), next, page: 0 }
    this.#session = session
    const request = {
      extent,
      tableName,
      ranges: inside,
      offline,
      columns,
      authorizations,
      iterators,
      pageCells,
      tolerant: this.#plan.tolerant,
      rowBufferBytes: Math.min(
        Math.floor(this.#plan.rowBufferBytes ?? ROW_BUFFER_BYTES_DEFAULT),
        Number.MAX_SAFE_INTEGER,
      ),
    }
    // Not cancelled: only the reply tells which session to close.
    const page = await this.#locator.rpc.exchange(session.subject, startScan, request, {
      timeouts: this.#timeoutsAt(session),
      wanted: signal,
    })
    session.id = page.value.session
    if (this.#session === session) return page
    this.#session = session
    throw new MoraineError('ABORTED', 'The scan was closed')
  }

  #rangesWithin(window: Range, through: Buffer | undefined): { inside: Range[]; next: Key | undefined } {
    const { ranges } = this.#plan
    const inside: Range[] = []
    for (let at = this.#firstRange; at < ranges.length; at++) {
      const range = ranges[at]!.intersect(window)
      if (!range) break
      // A session ends between rows, so that each row is read from one snapshot.
      const previousEnd = inside.length >= RANGES_PER_SESSION_MAX ? inside.at(-1)!.end : undefined
      if (previousEnd && range.start && !previousEnd.row.equals(range.start.row)) {
        return { inside, next: Key.first({ row: range.start.row }) }
      }
      inside.push(range)
    }
    const next = through && Key.first({ row: successor(through) })
    return { inside, next: next && !ranges.at(-1)!.endsBefore(next) ? next : undefined }
  }

  #continue(session: Session, signal: AbortSignal | undefined): Promise<Message<{ session?: string | undefined }>> {
    return this.#locator.rpc.exchange(
      session.subject,
      continueScan,
      { session: session.id!, page: session.page },
      { signal, timeouts: this.#timeoutsAt(session) },
    )
  }

  #accept(session: Session, page: Message<{ session?: string | undefined }>): CellBatch[] {
    session.page++
    for (const part of page.parts) this.#held.push(decodeBatch(part))
    if (page.value.session === undefined) {
      this.#session = undefined
      this.#openRow = undefined
      this.#remaining = session.next && new Range(session.next, undefined)
      return this.#held.splice(0)
    }
    if (page.parts.length === 0) return []

    const last = this.#held.at(-1)!
    const lastKey = last.key(last.count - 1)
    const ready = this.#release((batch, cell) => compareFields(batch, cell, last, last.count - 1, Slot.Row) === 0)
    const bufferBytes = this.#plan.rowBufferBytes ?? ROW_BUFFER_BYTES_DEFAULT
    if (this.#openRow?.equals(lastKey.row) || sumOf(this.#held, (batch) => batch.payloadBytes()) > bufferBytes) {
      const part = this.#release((batch, cell) => compareKeys(batch, cell, last, last.count - 1) === 0)
      ready.push(...part)
      if (part.length > 0) this.#openRow = lastKey.row
    }
    if (!this.#openRow?.equals(lastKey.row)) this.#openRow = undefined
    const resumeAt = this.#openRow ? lastKey : Key.first({ row: lastKey.row })
    this.#remaining = this.#remaining!.intersect(new Range(resumeAt, undefined))
    return ready
  }

  /** Takes the held cells up to the first that `stays` accepts. It accepts the last cell, and none before one it refuses. */
  #release(stays: (batch: CellBatch, cell: number) => boolean): CellBatch[] {
    const held = this.#held
    const ready = held.splice(
      0,
      held.findIndex((batch) => stays(batch, batch.count - 1)),
    )
    const batch = held[0]!
    const cut = bisect(0, batch.count, (cell) => stays(batch, cell))
    if (cut > 0) ready.push(batch.slice(0, cut))
    held[0] = batch.slice(cut)
    return ready
  }
}
