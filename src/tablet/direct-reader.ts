import { MoraineError } from '../base/errors.js'
import type { Configuration } from '../config/configuration.js'
import { DEFAULT_LABEL } from '../config/properties.js'
import { BatchBuilder } from '../data/batch-builder.js'
import { CellBatch, Slot } from '../data/cell-batch.js'
import { Range } from '../data/range.js'
import { RowCounter } from '../data/row-counts.js'
import { spanRange } from '../data/row-span.js'
import { highest, type Reach, reverseRows } from '../iterators/backwards.js'
import { versionStage } from '../iterators/builtin/versioning.js'
import { deleteStage } from '../iterators/deletes.js'
import { versionsSeenBy } from '../iterators/hidden-versions.js'
import type { ColumnSelector, FamilySelection } from '../iterators/iterator.js'
import type { Stage } from '../iterators/layer.js'
import { familyStage, qualifierStage, visibleStage } from '../iterators/selection.js'
import { familiesOf } from '../iterators/stack.js'
import { NOT_AT_HAND, type Walk, WalkMerge } from '../iterators/walk.js'
import type { FileReference } from '../metadata/tablet-record.js'
import { bound } from '../platform/bound.js'
import type { PageBounds } from '../protocol/data-calls.js'
import { runLandmark } from '../storage/landmarks.js'
import { walkRuns } from '../storage/memtable-run.js'
import type { WalkableFile } from '../storage/rfile/file-walk.js'
import { countRead, type SmallResult } from './read-reply.js'
import { columnsToFilter, type RowRequest } from './row-reader.js'
import type { Tablet } from './tablet.js'
import { isUnapplied } from './unapplied.js'

/** A read does not yield, so it stops after a millisecond or so of work, whatever it has found. */
const STEPS_MAX = bound('steps of a direct read', 4096, 4)
const BYTES_MAX: number = 1024 * 1024
const FILES_MAX = 32
const REACH_CELLS_MAX = 1024
const NO_LIMIT: number = Number.POSITIVE_INFINITY
/** Every read has encoded or copied its index by the end of its turn, so all can use one. */
const sharedIndex: Int32Array = new Int32Array(1024 * Slot.Count)

/** Its batches last until the next read, unless they are passed to `keepable`. */
export type DirectResult = SmallResult<CellBatch>

export interface Selection {
  readonly columns: readonly ColumnSelector[]
  readonly authorizations: readonly Buffer[]
}

interface Query {
  readonly range: Range
  /** Set if the range lies within one row. */
  readonly row: Buffer | undefined
  readonly families: FamilySelection
  readonly cellLimit: number
  readonly rowLimit: number
  readonly reverse: boolean
}

/**
 * Reads a row or a page within one turn of the event loop, so it needs no snapshot. It serves tables whose only scan
 * iterator is versioning, from cells that are at hand. It passes them through the stages that `scanStack` is made of, in
 * the same order. It gives undefined for whatever it cannot do, failures too, and a stack then does it or says why not.
 */
export class DirectReader {
  readonly #tablet: Tablet
  readonly #configuration: Configuration
  readonly #references: readonly FileReference[]
  /** Newest first. Undefined if the tablet needs a stack. */
  readonly #files: ReadonlyArray<{ readonly file: WalkableFile; readonly clip: Range | undefined }> | undefined
  readonly #versionsMax: number
  #selected: (Selection & { readonly stages: readonly Stage[] }) | undefined
  /** What the last row and the last page took, as a guess at the next. */
  readonly #bytesTaken = { row: 128, page: 1024 }
  /** How far the last window of a reverse page reached into each source, and what that gave. */
  #lastWindow = { reach: 0, cells: 0, rows: 0 }

  constructor(tablet: Tablet) {
    const { configuration } = tablet
    const { files } = tablet.ownership.record
    const iterators = configuration.iterators('scan')
    this.#tablet = tablet
    this.#configuration = configuration
    this.#references = files
    this.#versionsMax = versionsSeenBy(iterators)
    const onlyVersions = iterators.length === (this.#versionsMax === NO_LIMIT ? 0 : 1)
    if (!onlyVersions || files.length > FILES_MAX || files.some((file) => file.time !== undefined || isUnapplied(file)))
      return
    const caching = {
      cacheData: configuration.get('table.cache.block.enable'),
      cacheIndex: configuration.get('table.cache.index.enable'),
    }
    this.#files = files.toReversed().map((reference) => ({
      file: tablet.host.files.walkable(reference, caching),
      clip: reference.span.after || reference.span.through ? spanRange(reference.span) : undefined,
    }))
  }

  /** Writes do not outdate it, since each read looks at the memtables anew. */
  get isCurrent(): boolean {
    const tablet = this.#tablet
    return this.#references === tablet.ownership.record.files && this.#configuration === tablet.configuration
  }

  row(request: RowRequest): DirectResult | undefined {
    const { range, columns, authorizations } = request
    const query = {
      range,
      row: range.start!.row,
      families: familiesOf(columns),
      cellLimit: NO_LIMIT,
      rowLimit: NO_LIMIT,
      reverse: false,
    }
    return this.#attempt(query, columnsToFilter(request), authorizations)
  }

  page(bounds: PageBounds, { columns, authorizations }: Selection): DirectResult | undefined {
    const { range, cellLimit, rowLimit, reverse } = bounds
    const query = { range, row: range.wholeRow, families: familiesOf(columns), cellLimit, rowLimit, reverse }
    return this.#attempt(query, columns, authorizations)
  }

  #attempt(query: Query, columns: Selection['columns'], authorizations: readonly Buffer[]): DirectResult | undefined {
    if (!this.#files) return undefined
    try {
      const stages = this.#stagesFor(columns, authorizations)
      // One row reads the same either way.
      return query.reverse && !query.row ? this.#readBackwards(query, stages) : this.#read(query, stages)
    } catch (error) {
      if (error === NOT_AT_HAND || error instanceof MoraineError || error instanceof RangeError) return undefined
      throw error
    }
  }

  #stagesFor(columns: Selection['columns'], authorizations: readonly Buffer[]): Stage[] {
    let selected = this.#selected
    const sameColumns = selected?.columns === columns || (columns.length === 0 && selected?.columns.length === 0)
    if (!selected || !sameColumns || selected.authorizations !== authorizations) {
      const visible = visibleStage(authorizations, this.#configuration.get(DEFAULT_LABEL))
      const stages = [familyStage(familiesOf(columns)), qualifierStage(columns), visible]
      selected = { columns, authorizations, stages: stages.filter((stage) => stage !== undefined) }
      this.#selected = selected
    }
    return [deleteStage(false), ...selected.stages, versionStage(this.#versionsMax)]
  }

  #read(query: Query, stages: readonly Stage[]): DirectResult {
    const { ports } = this.#tablet.host
    const { cellLimit, rowLimit } = query
    const startedAt = ports.clock.monotonic()
    const merge = new WalkMerge(this.#walks(query), this.#versionsMax)
    const stepsMax = STEPS_MAX(ports)
    const bytesMax = Math.min(BYTES_MAX, this.#configuration.get('table.scan.max.memory'))
    const kind = query.row ? 'row' : 'page'
    const out = new BatchBuilder(this.#bytesTaken[kind], 0, Buffer.allocUnsafe, sharedIndex)
    const counter = rowLimit === NO_LIMIT ? undefined : new RowCounter()
    const batches: CellBatch[] = []
    let cells = 0
    let complete = merge.ended
    while (!complete && merge.steps < stepsMax && out.sizeBytes < bytesMax) {
      const first = out.count
      // Judging by the rounds so far, this many stored cells reach the limit. One row more shows that the last is whole.
      const rows = counter?.rows ?? 0
      const wanted = Math.min(scaled(cellLimit - cells, first, cells), scaled(rowLimit + 1 - rows, first, rows))
      merge.take(out, first + wanted, bytesMax, stepsMax)
      const batch = through(stages, out.build().slice(first))
      const count = Math.min(counter ? counter.take(batch, rowLimit) : batch.count, cellLimit - cells)
      if (count > 0) batches.push(batch.slice(0, count))
      cells += count
      complete = merge.ended || count < batch.count || cells === cellLimit
    }
    this.#bytesTaken[kind] = out.sizeBytes + (out.sizeBytes >>> 3) + 64
    ports.telemetry.probe(complete ? 'direct read' : 'direct read cut short')
    // A row that is cut short is read again, and counted then.
    const isDropped = !complete && Math.min(cellLimit, rowLimit) === NO_LIMIT
    if (isDropped) return { parts: [], complete }
    countRead(this.#tablet, batches, startedAt)
    return { parts: batches, complete }
  }

  /** Reads windows of whole rows forwards, each below the last, as `rowsBackwards` does with a stack. */
  #readBackwards(query: Query, stages: readonly Stage[]): DirectResult | undefined {
    const { ports } = this.#tablet.host
    const { cellLimit, rowLimit } = query
    const startedAt = ports.clock.monotonic()
    const bytesMax = Math.min(BYTES_MAX, this.#configuration.get('table.scan.max.memory'))
    const out = new BatchBuilder(this.#bytesTaken.page, 0, Buffer.allocUnsafe, sharedIndex)
    const counter = new RowCounter()
    const batches: CellBatch[] = []
    let cells = 0
    let stepsLeft = STEPS_MAX(ports)
    let unread: Range | undefined = query.range
    while (unread && cells < cellLimit && counter.rows < rowLimit && stepsLeft > 0) {
      const last = this.#lastWindow
      const rows = counter.rows
      const wanted = Math.min(
        scaled(cellLimit - cells, last.reach, last.cells),
        scaled(rowLimit - rows, last.reach, last.rows),
      )
      const reach = Math.min(wanted, REACH_CELLS_MAX)
      const landmark = this.#landmark(unread, { cells: reach, bytes: bytesMax }, query.families)
      const window = landmark ? unread.intersect(Range.rows(landmark, undefined)) : unread
      // Only a damaged index gives a landmark that is not before the end.
      if (!window) return undefined
      const merge = new WalkMerge(this.#walks({ ...query, range: window }), this.#versionsMax)
      const first = out.count
      merge.take(out, NO_LIMIT, bytesMax, stepsLeft)
      stepsLeft -= merge.steps + 1
      if (!merge.ended) break
      const batch = reverseRows(through(stages, out.build().slice(first)))
      const count = Math.min(counter.take(batch, rowLimit), cellLimit - cells)
      if (count > 0) batches.push(batch.slice(0, count))
      cells += count
      // Rows beyond the limit are not counted, so their number is judged by those before them.
      this.#lastWindow = { reach, cells: batch.count, rows: ((counter.rows - rows) * batch.count) / Math.max(1, count) }
      unread = landmark && unread.intersect(Range.rows(undefined, landmark, { endInclusive: false }))
    }
    if (unread && cells < cellLimit && counter.rows < rowLimit) return undefined
    this.#bytesTaken.page = out.sizeBytes + (out.sizeBytes >>> 3) + 64
    ports.telemetry.probe('direct read backwards')
    countRead(this.#tablet, batches, startedAt)
    return { parts: batches, complete: true }
  }

  /** The highest of the sources' landmarks that lie within the range. */
  #landmark(range: Range, reach: Reach, families: FamilySelection): Buffer | undefined {
    const runs = this.#tablet.state.runs(undefined).map(({ batch }) => batch)
    const rows = [runLandmark(runs, range.end, reach)]
    for (const { file, clip } of this.#files!) {
      const within = clip ? range.intersect(clip) : range
      const row = within && file.landmark(within.end, reach, families)
      if (row && !(within.start && row.compare(within.start.row) < 0)) rows.push(row)
    }
    const row = highest(rows)
    return row && range.start && row.compare(range.start.row) <= 0 ? undefined : row
  }

  #walks({ range, row, families }: Query): Walk[] {
    const stored: Walk[] = []
    for (const { file, clip } of this.#files!) {
      const within = clip ? range.intersect(clip) : range
      if (within) file.addWalks(within, families, stored)
    }
    const inMemory: Walk[] = []
    walkRuns(this.#tablet.state.runs(row), range, row, inMemory)
    return inMemory.length === 0 ? stored : inMemory.concat(stored)
  }
}

export function keepable({ bytes, index, count, view }: CellBatch): CellBatch {
  return new CellBatch(bytes, index.slice(0, count * Slot.Count), count, view)
}

function through(stages: readonly Stage[], cells: CellBatch): CellBatch {
  let batch = cells
  for (const stage of stages) if (batch.count > 0) batch = stage.push(batch)
  return batch
}

/** How many stored cells give `wanted` more results, if `taken` of them gave `found`. */
function scaled(wanted: number, taken: number, found: number): number {
  return Math.ceil((wanted * (taken + 1)) / (found + 1))
}
