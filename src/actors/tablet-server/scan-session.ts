import { ignore } from '../../base/async.js'
import { sumOf } from '../../base/collections.js'
import { lengthOf, type Pieces } from '../../base/pieces.js'
import { DEFAULT_LABEL } from '../../config/properties.js'
import { batchPieces } from '../../data/batch-codec.js'
import { EMPTY } from '../../data/bytes.js'
import { type CellBatch, Slot } from '../../data/cell-batch.js'
import type { Range } from '../../data/range.js'
import { WINDOW_BYTES } from '../../iterators/backwards.js'
import type { CellIterator, FamilySelection } from '../../iterators/iterator.js'
import { familiesOf } from '../../iterators/stack.js'
import { levelOf } from '../../metadata/extent.js'
import type { FileReference } from '../../metadata/tablet-record.js'
import type { Metrics } from '../../platform/metrics.js'
import type { Clock } from '../../platform/ports.js'
import type { Span } from '../../platform/span.js'
import { pacer, within } from '../../platform/time.js'
import { ROW_BUFFER_BYTES_DEFAULT, type ScanShape } from '../../protocol/data-calls.js'
import { Lookahead, planning } from '../../tablet/lookahead.js'
import { inForm } from '../../tablet/scan-forms.js'
import type { Tablet } from '../../tablet/tablet.js'

/** About the most that one file's reader keeps of what it has read ahead. */
const FILE_BYTES_HELD_MAX: number = 4 * 1024 * 1024
/** A client may hold this many pages besides those of its own row, as a batch scan holds other tablets'. */
const OTHER_PAGES_HELD = 8

export interface ScanRequest extends ScanShape {
  readonly user: string
  readonly authorizations: readonly Buffer[]
  /** Sorted, not overlapping, and within the tablet. */
  readonly ranges: readonly Range[]
  /** The sources hold only these: see `Tablet.read`. */
  readonly only?: readonly Range[] | undefined
  readonly span?: Span | undefined
  /** What it paces itself by, if not the server's clock. */
  readonly turns?: Pick<Clock, 'monotonic' | 'yield'> | undefined
}

/** One scan of one snapshot of a tablet. It works at most one page ahead of its client. */
export class ScanSession {
  readonly id: string
  readonly tablet: Tablet
  readonly request: ScanRequest
  readonly files: readonly FileReference[]
  readonly startedAt: number
  /** How many of the tablet's events the snapshot holds. */
  readonly events: number
  pagesSent = 0
  lastUsedAt: number
  /** That of the latest request, if it was traced. Reading ahead counts as part of it. */
  span: Span | undefined
  readonly #clock: Clock
  readonly #metrics: Metrics | undefined
  readonly #cancel = new AbortController()
  readonly #pace: () => Promise<void> | undefined
  readonly #stack: CellIterator
  readonly #ranges: readonly Range[]
  readonly #families: FamilySelection
  readonly #pageBytes: number
  readonly #defaultLabel: Buffer
  #nextRange = 0
  #inRange = false
  #ready: Pieces[] = []
  #readyBytes = 0
  #readyCells = 0
  #filling: Promise<void> | undefined
  #bytesSent = 0
  /** The last row that was read, the page in which it began, and at least as many bytes as it has had so far. */
  #row = { id: EMPTY, firstPage: 0, bytes: 0 }
  #pagesHeld = 0

  constructor(id: string, tablet: Tablet, request: ScanRequest) {
    this.id = id
    this.tablet = tablet
    this.request = request
    this.span = request.span
    this.#clock = tablet.host.ports.clock
    this.startedAt = this.#clock.monotonic()
    this.lastUsedAt = this.startedAt
    this.#metrics = levelOf(tablet.extent.tableId) === 'user' ? tablet.host.ports.telemetry.metrics : undefined
    this.#metrics?.add('scans')
    this.#pace = pacer(request.turns ?? this.#clock, this.#cancel.signal)
    // A scan with a limit may never come to its later ranges, and one in reverse takes them in another order.
    const readsAll = request.form !== 'reverse' && (request.rowLimit ?? request.cellLimit) === undefined
    const lookahead =
      readsAll && request.ranges.length > 1 && !request.only ? new Lookahead(tablet.host.ports) : undefined
    const { files, stackWith } = tablet.read({ ...request, pace: this.#pace, currentSpan: () => this.span, lookahead })
    this.files = files
    this.events = tablet.state.events
    this.#families = familiesOf(request.columns)
    const stack = stackWith(request.iterators)
    const planned = lookahead ? planning(stack, lookahead, request.ranges, this.#families) : stack
    const reading = inForm(tablet, request, planned, this.#pace)
    this.#stack = reading.stack
    this.#ranges = reading.ranges
    this.#pageBytes = tablet.configuration.get('table.scan.max.memory')
    this.#defaultLabel = tablet.configuration.get(DEFAULT_LABEL)
  }

  /** Whether the table's default label is no longer the one that this scan filters by. */
  get relabelled(): boolean {
    return !this.tablet.configuration.get(DEFAULT_LABEL).equals(this.#defaultLabel)
  }

  get running(): boolean {
    return this.#filling !== undefined
  }

  /** Whether the client may have handed on a part of a row. It could not start that row again without tearing it. */
  get isInsideRow(): boolean {
    return this.#pagesHeld > 0
  }

  /** How many pages the client may have to work through before it asks again. It got a large row's first part all at once. */
  get pagesHeld(): number {
    return Math.max(1, this.#pagesHeld)
  }

  /** An estimate of what it has read ahead. A file's reader takes more at a time, the further it has got. */
  get bufferedBytes(): number {
    const perFile = Math.min(FILE_BYTES_HELD_MAX, Math.max(this.#pageBytes, this.#bytesSent))
    const window = this.request.form === 'reverse' ? WINDOW_BYTES : 0
    return this.#readyBytes + window + sumOf(this.files, ({ bytes }) => Math.min(bytes, perFile))
  }

  /** A full page, or whatever there is when the time is up. */
  async page(waitMs: number): Promise<{ parts: Pieces[]; done: boolean }> {
    const askedAt = this.pagesSent++ === 0 ? this.startedAt : this.#clock.monotonic()
    await within(this.#clock, waitMs, this.#fill(), ignore)
    const parts = this.#ready
    this.#metrics?.add('cellsScanned', this.#readyCells)
    this.#metrics?.add('bytesScanned', this.#readyBytes)
    this.span?.set('table', this.tablet.extent.tableId)
    this.span?.set('cells', this.#readyCells)
    this.#bytesSent += this.#readyBytes
    const isInsideRow = this.#row.bytes > (this.request.rowBufferBytes ?? ROW_BUFFER_BYTES_DEFAULT)
    this.#pagesHeld = isInsideRow ? this.#pagesHeld || this.pagesSent - this.#row.firstPage + OTHER_PAGES_HELD : 0
    this.#ready = []
    this.#readyBytes = 0
    this.#readyCells = 0
    this.lastUsedAt = this.#clock.monotonic()
    this.#metrics?.observe('scan', this.lastUsedAt - askedAt)
    const done = this.#isExhausted()
    // A client that has come back for a second page is likely to want a third.
    if (!done && this.pagesSent > 1) this.#fill().catch(ignore)
    return { parts, done }
  }

  close(): void {
    // Aborting builds an error with a stack, which a finished point read should not pay for.
    if (!this.#isExhausted()) this.#cancel.abort()
  }

  #isExhausted(): boolean {
    return !this.#inRange && this.#nextRange >= this.#ranges.length
  }

  /** A failure stays, for the next page to report. */
  #fill(): Promise<void> {
    this.#filling ??= this.#read().then(() => {
      this.#filling = undefined
    })
    return this.#filling
  }

  async #read(): Promise<void> {
    const { pageCells = Number.POSITIVE_INFINITY } = this.request
    while (!this.#isExhausted() && this.#readyBytes < this.#pageBytes && this.#readyCells < Math.max(1, pageCells)) {
      if (!this.#inRange) {
        this.#inRange = true
        this.#stack.seek(this.#ranges[this.#nextRange++]!, this.#families)
        await this.#pace()
      }
      const batch = await this.#stack.nextBatch()
      if (!batch) {
        this.#inRange = false
        continue
      }
      const encoded = batchPieces(batch)
      this.#ready.push(encoded)
      this.#readyBytes += lengthOf(encoded)
      this.#readyCells += batch.count
      this.#trackRow(batch, lengthOf(encoded))
    }
  }

  #trackRow(batch: CellBatch, bytes: number): void {
    const id = batch.field(batch.count - 1, Slot.Row)
    if (id.equals(this.#row.id)) this.#row.bytes += bytes
    else this.#row = { id, firstPage: this.pagesSent, bytes }
  }
}
