// The scans that do not simply hand on what the stack gives: in reverse, up to a number of rows or cells, or as a count.
import { invalidArgument } from '../base/errors.js'
import { type CellBatch, Slot } from '../data/cell-batch.js'
import { compareKeyFields } from '../data/key.js'
import { Range } from '../data/range.js'
import { RowCounter, tally } from '../data/row-counts.js'
import { spanRange } from '../data/row-span.js'
import { type Landmarks, rowsBackwards } from '../iterators/backwards.js'
import type { CellIterator, IteratorEnvironment, IteratorSetting } from '../iterators/iterator.js'
import { isPluginName } from '../iterators/registry.js'
import { familiesOf } from '../iterators/stack.js'
import type { FileReference } from '../metadata/tablet-record.js'
import { bound } from '../platform/bound.js'
import type { ScanShape } from '../protocol/data-calls.js'
import { RunsIterator } from '../storage/memtable-run.js'
import type { Tablet } from './tablet.js'

/** The first window of a reverse scan that has no limit. */
const FIRST_WINDOW_CELLS = bound('first reverse window', 1024, 1)
/** A tally stands for at least this many cells, unless it is the last. */
const TALLY_CELLS = bound('cells of a tally', 4096, 1)

interface FormRequest extends ScanShape {
  readonly ranges: readonly Range[]
}

export interface Reading {
  readonly stack: CellIterator
  /** To be sought in turn. */
  readonly ranges: readonly Range[]
}

type Batches = AsyncGenerator<CellBatch, void>

/** Call it in the same turn as `tablet.read`, so that the landmarks are those of the stack's snapshot. */
export function inForm(
  tablet: Tablet,
  request: FormRequest,
  stack: CellIterator,
  pace: IteratorEnvironment['pace'],
): Reading {
  const { form, rowLimit, cellLimit } = request
  if (form === undefined && rowLimit === undefined && cellLimit === undefined) return { stack, ranges: request.ranges }
  const { ports } = tablet.host
  const all = form === 'reverse' ? reversed(tablet, request, stack, pace) : forwards(request, stack, pace)
  const rows = rowLimit === undefined ? all : firstRows(all, rowLimit)
  const limited = cellLimit === undefined ? rows : firstCells(rows, cellLimit)
  const batches = form === 'count' ? tallies(limited, TALLY_CELLS(ports)) : limited
  const nextBatch = async (): Promise<CellBatch | undefined> => (await batches.next()).value ?? undefined
  return { stack: { seek(): void {}, nextBatch }, ranges: [Range.all()] }
}

async function* forwards(request: FormRequest, stack: CellIterator, pace: IteratorEnvironment['pace']): Batches {
  const families = familiesOf(request.columns)
  for (const range of request.ranges) {
    await pace()
    stack.seek(range, families)
    for (let batch = await stack.nextBatch(); batch; batch = await stack.nextBatch()) yield batch
  }
}

async function* firstRows(batches: Batches, rowLimit: number): Batches {
  const counter = new RowCounter()
  for await (const batch of batches) {
    const cells = counter.take(batch, rowLimit)
    if (cells > 0) yield batch.slice(0, cells)
    if (cells < batch.count) return
  }
}

async function* firstCells(batches: Batches, cellLimit: number): Batches {
  let left = Math.max(1, cellLimit)
  for await (const batch of batches) {
    yield batch.slice(0, Math.min(left, batch.count))
    left -= batch.count
    if (left <= 0) return
  }
}

async function* tallies(batches: Batches, cellsMin: number): Batches {
  const counter = new RowCounter()
  let firstRow: Buffer | undefined
  let rowsTallied = 0
  let cells = 0
  for await (const batch of batches) {
    firstRow ??= batch.field(0, Slot.Row)
    counter.take(batch)
    // The last row may go on in the next batch, so it opens the next tally.
    const { lastStart } = counter
    if (lastStart >= 0 && cells + lastStart >= cellsMin) {
      yield tally(firstRow, { rows: counter.rows - 1 - rowsTallied, cells: cells + lastStart })
      firstRow = batch.field(lastStart, Slot.Row)
      rowsTallied = counter.rows - 1
      cells = -lastStart
    }
    cells += batch.count
  }
  if (firstRow) yield tally(firstRow, { rows: counter.rows - rowsTallied, cells })
}

function reversed(
  tablet: Tablet,
  request: FormRequest,
  stack: CellIterator,
  pace: IteratorEnvironment['pace'],
): Batches {
  const { ranges, columns, rowLimit, pageCells } = request
  const inMemory = tablet.state.sources().map((source) => source())
  const landmarks = [
    ...inMemory.flatMap((iterator) => (iterator instanceof RunsIterator ? iterator.landmarks() : [])),
    ...tablet.ownership.record.files.map((file) => landmarksOf(tablet, file)),
  ]
  const wanted = Math.min(pageCells ?? Number.POSITIVE_INFINITY, 2 * (rowLimit ?? Number.POSITIVE_INFINITY))
  const cellsWanted = Math.max(1, Math.min(wanted, FIRST_WINDOW_CELLS(tablet.host.ports)))
  const iterators = [...request.iterators, ...tablet.configuration.iterators('scan')]
  return (async function* (): Batches {
    for (const iterator of iterators) if (isPluginName(iterator.className)) await requireRowWise(tablet, iterator)
    yield* rowsBackwards({ stack, landmarks, ranges, families: familiesOf(columns), cellsWanted, pace })
  })()
}

function landmarksOf(tablet: Tablet, file: FileReference): Landmarks {
  const { configuration } = tablet
  const inFile = tablet.host.files.landmarks(file, configuration.get('table.cache.index.enable'))
  const { start, end: last } = spanRange(file.span)
  return async (end, reach, families) => {
    if (start && end && compareKeyFields(end, start) <= 0) return undefined
    try {
      const row = await inFile(end && (!last || compareKeyFields(end, last) < 0) ? end : last, reach, families)
      return row && start && row.compare(start.row) < 0 ? undefined : row
    } catch (error) {
      // The stack meets the same failure, and skips the file.
      if (configuration.get('table.failures.ignore')) return undefined
      throw error
    }
  }
}

/** Every built-in iterator, and every other kind of plug-in, decides about a row from that row alone. */
async function requireRowWise(tablet: Tablet, { name, className }: IteratorSetting): Promise<void> {
  // If it cannot be loaded, the stack says why.
  const definition = await tablet.host.plugins
    .iterators(tablet.configuration)(className)
    .catch(() => undefined)
  if (!definition?.looksAcrossRows) return
  throw invalidArgument(
    `A reverse scan cannot run the iterator ${JSON.stringify(name)} (${className}), which may look across rows. Scan forwards, or define it as a filter, combiner, row filter, row encoder or transformer.`,
  )
}
