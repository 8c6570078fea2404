import { MoraineError } from '../base/errors.js'
import type { Pieces } from '../base/pieces.js'
import type { Configuration } from '../config/configuration.js'
import { DEFAULT_LABEL } from '../config/properties.js'
import { batchPieces } from '../data/batch-codec.js'
import type { CellBatch } from '../data/cell-batch.js'
import { Range } from '../data/range.js'
import type { CellIterator, ColumnSelector } from '../iterators/iterator.js'
import { isPlain, isVersioning, type LookUp } from '../iterators/look-up.js'
import { mergeIterators } from '../iterators/merge.js'
import { familiesOf } from '../iterators/stack.js'
import type { FileReference } from '../metadata/tablet-record.js'
import type { Clock } from '../platform/ports.js'
import type { Span } from '../platform/span.js'
import { pacer } from '../platform/time.js'
import { countRead } from './read-reply.js'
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
  readonly #step: LookUp['pace']
  /** What lies beneath the stack. */
  readonly #cells: CellIterator
  /** Taken from `#cells`, for the stack to have first. */
  #taken: Array<CellBatch | undefined> = []
  readonly #stack: CellIterator
  /** Whether the stack would hand on a row that `isPlain` unchanged. */
  readonly #passesPlain: boolean
  // What the stack was built from.
  readonly #configuration: Configuration
  readonly #files: readonly FileReference[]
  readonly #events: number
  readonly #columns: readonly ColumnSelector[]
  readonly #authorizations: readonly Buffer[]
  /** Filters may go by it. */
  readonly #now: number | undefined
  #span: Span | undefined
  #deadline = 0

  /** The tablet must accept the request with `mayLookUp`. */
  constructor(tablet: Tablet, request: RowRequest) {
    const { clock } = tablet.host.ports
    this.#tablet = tablet
    this.#clock = clock
    this.#step = pacer(clock, undefined)
    this.#configuration = tablet.configuration
    this.#events = tablet.state.events
    this.#columns = columnsToFilter(request)
    this.#authorizations = request.authorizations
    const onlyVersions = this.#configuration.iterators('scan').every(isVersioning)
    this.#now = onlyVersions ? undefined : clock.now()
    this.#passesPlain =
      onlyVersions && this.#columns.length === 0 && this.#configuration.get(DEFAULT_LABEL).length === 0
    const { files, sources, stackWith } = tablet.read({
      columns: this.#columns,
      authorizations: this.#authorizations,
      lookUp: this,
      currentSpan: () => this.#span,
    })
    this.#files = files
    this.#cells = mergeIterators(sources.map((source) => source()))
    const nextBatch = (): Promise<CellBatch | undefined> =>
      this.#taken.length > 0 ? Promise.resolve(this.#taken.shift()) : this.#cells.nextBatch()
    // The seek that starts a read has been made already. Any other is the stack's way past hidden versions.
    const seek: CellIterator['seek'] = (range, families) => {
      if (!range.start) return
      this.#taken = []
      this.#cells.seek(range, families)
    }
    this.#stack = stackWith([], [() => ({ seek, nextBatch })])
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
    const families = familiesOf(columns)
    this.ranges = [range]
    this.#span = span
    this.#deadline = startedAt + timeoutMs
    this.#cells.seek(Range.all(), families)
    const first = await this.#cells.nextBatch()
    const second = first && (await this.#cells.nextBatch())
    let batches: CellBatch[] | undefined = first ? [first] : []
    if (first && (second || !this.#passesPlain || !isPlain(first))) {
      this.#taken = [first, second]
      this.#stack.seek(Range.all(), families)
      batches = await this.#drainStack()
      if (!batches) return undefined
    }
    countRead(this.#tablet, batches, startedAt, span)
    return batches.map(batchPieces)
  }

  async #drainStack(): Promise<CellBatch[] | undefined> {
    const batches: CellBatch[] = []
    let room = this.#configuration.get('table.scan.max.memory')
    for (let batch = await this.#stack.nextBatch(); batch; batch = await this.#stack.nextBatch()) {
      if (room <= 0) return undefined
      batches.push(batch)
      room -= batch.payloadBytes() + batch.index.byteLength
    }
    return batches
  }
}

export function columnsToFilter({ columns }: RowRequest): readonly ColumnSelector[] {
  return columns.length > 1 ? columns : ALL_COLUMNS
}
