import { MoraineError } from '../../base/errors.js'
import { lengthOf, type Pieces } from '../../base/pieces.js'
import type { Configuration } from '../../config/configuration.js'
import { batchPieces } from '../../data/batch-codec.js'
import { Range } from '../../data/range.js'
import type { CellIterator, ColumnSelector } from '../../iterators/iterator.js'
import { type LookUp, mayReadClock } from '../../iterators/look-up.js'
import { familiesOf } from '../../iterators/stack.js'
import { levelOf } from '../../metadata/extent.js'
import type { FileReference } from '../../metadata/tablet-record.js'
import type { Metrics } from '../../platform/metrics.js'
import type { Clock } from '../../platform/ports.js'
import type { Span } from '../../platform/span.js'
import { pacer } from '../../platform/time.js'
import type { Tablet } from './tablet.js'

export interface RowRequest {
  /** Whole columns of one row. With just one of `columns`, it holds nothing else. */
  readonly range: Range
  readonly columns: readonly ColumnSelector[]
  readonly authorizations: readonly Buffer[]
  readonly span: Span | undefined
}

const ALL_COLUMNS: readonly ColumnSelector[] = []

/** A stack over one snapshot that reads one row after another, since building it takes longer than a read. */
export class RowReader implements LookUp {
  ranges: readonly Range[] = []
  readonly #tablet: Tablet
  readonly #clock: Clock
  readonly #metrics: Metrics | undefined
  readonly #step: LookUp['pace']
  readonly #stack: CellIterator
  // What the stack was built from.
  readonly #configuration: Configuration
  readonly #files: readonly FileReference[]
  readonly #events: number
  readonly #columns: readonly ColumnSelector[]
  readonly #authorizations: readonly Buffer[]
  readonly #now: number | undefined
  #span: Span | undefined
  #deadline = 0

  /** The tablet must accept the request with `mayLookUp`. */
  constructor(tablet: Tablet, request: RowRequest) {
    const { clock, telemetry } = tablet.host.ports
    this.#tablet = tablet
    this.#clock = clock
    this.#metrics = levelOf(tablet.extent.tableId) === 'user' ? telemetry.metrics : undefined
    this.#step = pacer(clock, undefined)
    this.#configuration = tablet.configuration
    this.#events = tablet.state.events
    this.#columns = columnsToFilter(request)
    this.#authorizations = request.authorizations
    this.#now = this.#configuration.iterators('scan').some(mayReadClock) ? clock.now() : undefined
    const { files, stackWith } = tablet.read({
      columns: this.#columns,
      authorizations: this.#authorizations,
      lookUp: this,
      currentSpan: () => this.#span,
    })
    this.#files = files
    this.#stack = stackWith([])
  }

  readonly pace = (): Promise<void> | undefined =>
    this.#step()?.then(() => {
      if (this.#clock.monotonic() > this.#deadline) throw new MoraineError('TIMEOUT', 'The row needs a scan')
    })

  /** Whether a new reader would be just like this one. */
  suits(request: RowRequest): boolean {
    const tablet = this.#tablet
    return (
      this.#events === tablet.state.events &&
      this.#files === tablet.ownership.record.files &&
      this.#configuration === tablet.configuration &&
      this.#authorizations === request.authorizations &&
      this.#columns === columnsToFilter(request) &&
      (this.#now === undefined || this.#now === this.#clock.now())
    )
  }

  /** Undefined if the cells take more than a page. Calls do not overlap. */
  async read({ range, columns, span }: RowRequest, timeoutMs: number): Promise<Pieces[] | undefined> {
    const startedAt = this.#clock.monotonic()
    const stack = this.#stack
    const parts: Pieces[] = []
    let bytes = 0
    let cells = 0
    this.ranges = [range]
    this.#span = span
    this.#deadline = startedAt + timeoutMs
    stack.seek(Range.all(), familiesOf(columns))
    for (let batch = await stack.nextBatch(); batch; batch = await stack.nextBatch()) {
      const pieces = batchPieces(batch)
      parts.push(pieces)
      cells += batch.count
      bytes += lengthOf(pieces)
      if (bytes >= this.#configuration.get('table.scan.max.memory')) return undefined
    }
    span?.set('table', this.#tablet.extent.tableId)
    span?.set('cells', cells)
    this.#metrics?.add('scans')
    this.#metrics?.add('cellsScanned', cells)
    this.#metrics?.add('bytesScanned', bytes)
    this.#metrics?.observe('scan', this.#clock.monotonic() - startedAt)
    return parts
  }
}

function columnsToFilter({ columns }: RowRequest): readonly ColumnSelector[] {
  return columns.length > 1 ? columns : ALL_COLUMNS
}
