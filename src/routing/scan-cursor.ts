import { ignore } from '../base/async.js'
import { sumOf } from '../base/collections.js'
import { hasCode, isTransient, MoraineError, messageOf, throwIfAborted } from '../base/errors.js'
import { decodeBatch } from '../data/batch-codec.js'
import { bisect } from '../data/batch-search.js'
import { type CellBatch, compareFields, compareKeys, Slot } from '../data/cell-batch.js'
import { Key } from '../data/key.js'
import type { Range } from '../data/range.js'
import { closeScan, continueScan, ROW_BUFFER_BYTES_DEFAULT, type ScanShape, startScan } from '../protocol/data-calls.js'
import type { Message } from '../protocol/rpc.js'
import { publicSubject } from '../protocol/subjects.js'
import type { TabletLocation } from './location-cache.js'
import type { Locator } from './locator.js'
import { type Claim, ForwardProgress, ReverseProgress, type ScanProgress } from './scan-progress.js'

/** Whoever sets `rowLimit` or `cellLimit` must stop after that many: beyond them, the cursor skips to the next tablet. */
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

type Page = Message<ReturnType<typeof startScan.response.decode>>

interface Session {
  readonly location: TabletLocation
  readonly subject: string
  readonly claim: Claim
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
  readonly #progress: ScanProgress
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
    this.#progress = plan.form === 'reverse' ? new ReverseProgress(plan.ranges) : new ForwardProgress(plan.ranges)
    this.#tableName = plan.tableName
  }

  get done(): boolean {
    return this.#progress.done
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

  async #start(signal: AbortSignal | undefined): Promise<Page | undefined> {
    const { tableId, columns, authorizations, iterators, pageCells, offline, form, rowLimit } = this.#plan
    const tableName = this.#tableName
    this.#tableName = undefined
    const location = await this.#progress.locate((row) => this.#locator.locate(tableId, row, signal))
    if (!location) return undefined
    throwIfAborted(signal)
    if (!location.server) return this.#locator.explainUnhosted(location, signal)

    const { extent } = location
    const claim = this.#progress.claim(extent)
    const session: Session = { location, subject: publicSubject(location.server), claim, page: 0 }
    this.#session = session
    const request = {
      extent,
      tableName,
      ranges: claim.ranges,
      offline,
      columns,
      authorizations,
      iterators,
      pageCells,
      form,
      rowLimit,
      cellLimit: this.#plan.cellLimit,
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

  #continue(session: Session, signal: AbortSignal | undefined): Promise<Page> {
    return this.#locator.rpc.exchange(
      session.subject,
      continueScan,
      { session: session.id!, page: session.page },
      { signal, timeouts: this.#timeoutsAt(session) },
    )
  }

  #accept(session: Session, page: Page): CellBatch[] {
    if (page.value.form !== this.#plan.form)
      throw new MoraineError(
        'UNSUPPORTED_FORMAT',
        'A tablet server is too old for reverse scans and counts. Upgrade it.',
      )
    session.page++
    for (const part of page.parts) this.#held.push(decodeBatch(part))
    if (page.value.session === undefined) {
      this.#session = undefined
      this.#openRow = undefined
      session.claim.finish()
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
    this.#progress.advanceTo(this.#openRow ? lastKey : Key.opening(lastKey.row))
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
