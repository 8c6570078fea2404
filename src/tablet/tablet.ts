import { ignore } from '../base/async.js'
import { sumOf } from '../base/collections.js'
import { isTransient, MoraineError } from '../base/errors.js'
import type { Configuration } from '../config/configuration.js'
import type { Range } from '../data/range.js'
import { spanRange } from '../data/row-span.js'
import { madeTolerant } from '../iterators/bad-cells.js'
import type {
  CellIterator,
  CellSource,
  ColumnSelector,
  IteratorEnvironment,
  IteratorSetting,
} from '../iterators/iterator.js'
import { ignoresValues, isColumnWise, isLookUp, type LookUp, lookUpIn } from '../iterators/look-up.js'
import { scanStack } from '../iterators/stack.js'
import { describeExtent, type Extent, levelOf, ROOT_TABLE_ID } from '../metadata/extent.js'
import { nameOf } from '../metadata/members.js'
import type { Checkpoint, FileReference, TabletRecord } from '../metadata/tablet-record.js'
import { bound } from '../platform/bound.js'
import { pacer } from '../platform/time.js'
import type { ScanShape } from '../protocol/data-calls.js'
import type { LogMark } from '../storage/log/log-writer.js'
import type { CacheUse } from '../storage/rfile/file-access.js'
import { TabletChanges } from './changes/tablet-changes.js'
import { Compactor } from './compactor.js'
import type { StackMaker } from './conditions.js'
import { stayMsOf } from './epochs.js'
import { fileSources } from './file-sources.js'
import { TabletFileWriter } from './file-writer.js'
import { Flusher } from './flusher.js'
import { type Lifecycle, stackContextOf, type TabletHost } from './host.js'
import { Importer } from './importer.js'
import type { Lookahead } from './lookahead.js'
import { Ownership } from './ownership.js'
import { skippingFailures } from './skip-failures.js'
import { findSplitRow } from './split-point.js'
import { TabletState } from './tablet-state.js'
import { applyingOwed, isUnapplied, owedIn } from './unapplied.js'
import { decodeWriteEvent, type WriteEvent } from './write-event.js'
import { WritePath, type WriteTarget } from './write-path.js'
import { WriterFiles } from './writer-files.js'

const WRITERS_MAX = bound('writers remembered', 4096, 3)

export interface ReadOptions {
  readonly columns: readonly ColumnSelector[]
  readonly authorizations: readonly Buffer[]
  readonly signal?: AbortSignal
  /** Takes the place of `signal`, for a reader that has its own way to share the event loop. */
  readonly pace?: IteratorEnvironment['pace']
  /** The stacks hold only these ranges, and one seek reads them all. Ask `mayLookUp` first. */
  readonly only?: readonly Range[] | undefined
  /** Takes the place of `only` and `signal`, for ranges that change from seek to seek. */
  readonly lookUp?: LookUp
  /** Fails on an unreadable file even under `table.failures.ignore`. */
  readonly exact?: boolean
  /** The table's filters and combiners let through what they fail on. */
  readonly tolerant?: boolean | undefined
  /** A count whose `iterators`, and the table's, all ignore values is given cells that may lack them. */
  readonly form?: ScanShape['form']
  readonly iterators?: readonly IteratorSetting[] | undefined
  readonly currentSpan?: CacheUse['currentSpan']
  /** The reads that the stacks will make. A look-up needs none, since it knows its ranges. */
  readonly lookahead?: Lookahead | undefined
}

interface Snapshot {
  readonly files: readonly FileReference[]
  /** Newest first. They hold every version, marker and label. */
  readonly sources: readonly CellSource[]
  stackWith(iterators: Parameters<StackMaker>[0], sources?: readonly CellSource[]): CellIterator
}

/** One run of one tablet: its state, and the work that its machine calls for. */
export class Tablet implements WriteTarget {
  readonly extent: Extent
  readonly range: Range
  readonly assignment: string
  readonly host: TabletHost
  readonly state: TabletState
  readonly ownership: Ownership
  readonly writes: WritePath
  readonly flusher: Flusher
  readonly compactor: Compactor
  readonly importer: Importer
  readonly changes: TabletChanges
  readonly #fileWriter: TabletFileWriter
  readonly #writerFiles: WriterFiles
  readonly #lifecycle: Lifecycle
  readonly #signal: AbortSignal
  readonly #isRestart: boolean
  #holdsWrites = false
  #countedBytes = 0
  #cellsWritten = 0
  #lastWriteAt: number
  #split: { readonly files: readonly FileReference[]; readonly row: Promise<Buffer | undefined> } | undefined
  #unsplittable: readonly FileReference[] | undefined

  constructor(host: TabletHost, record: TabletRecord, lifecycle: Lifecycle, isRestart: boolean, signal: AbortSignal) {
    this.extent = record.extent
    this.range = spanRange(record.extent)
    this.host = host
    this.state = new TabletState(record, {
      now: () => host.ports.clock.monotonic(),
      stayMs: () => stayMsOf(host.catalog.current.configuration),
      writersMax: WRITERS_MAX(host.ports),
    })
    this.#writerFiles = new WriterFiles(host, record.extent)
    this.ownership = new Ownership(host, record, signal)
    this.assignment = this.ownership.assignment
    this.#fileWriter = new TabletFileWriter(host, this.ownership)
    this.changes = new TabletChanges(host, this.ownership, this.state, signal)
    this.#lifecycle = lifecycle
    this.#signal = signal
    this.#isRestart = isRestart
    this.#lastWriteAt = host.ports.clock.monotonic()
    const parts = {
      host,
      ownership: this.ownership,
      state: this.state,
      fileWriter: this.#fileWriter,
      writerFiles: this.#writerFiles,
      changes: this.changes,
      wake: () => lifecycle.send('wake'),
    }
    this.writes = new WritePath(host, this)
    this.flusher = new Flusher(parts, () => this.#countMemory())
    this.compactor = new Compactor(parts)
    this.importer = new Importer(parts, this.flusher, this.writes, lifecycle, signal)
    signal.addEventListener('abort', () => this.#onEnd(), { once: true })
  }

  get configuration(): Configuration {
    return this.host.catalog.current.tableConfiguration(this.extent.tableId)
  }

  /** Replayed cells do not count. */
  get cellsWritten(): number {
    return this.#cellsWritten
  }

  /** What keeps the tablet from storing its cells, when that needs an operator. */
  get problem(): MoraineError | undefined {
    return this.ownership.problem ?? this.flusher.problem
  }

  /** System tablets take writes whatever happens, since deleting a table to make room needs them. */
  get mustStall(): boolean {
    return this.problem !== undefined && levelOf(this.extent.tableId) === 'user'
  }

  /** Replays the logs of earlier owners, then takes the tablet. False if it has been given to another meanwhile. */
  async load(): Promise<boolean> {
    const { host, ownership, assignment } = this
    if (levelOf(this.extent.tableId) !== 'user') host.log.vitalTags.add(assignment)
    if (this.#isRestart && !(await ownership.refresh())) return false
    if (ownership.record.time.type === 'millis') host.calendar.witness(ownership.record.time.last)
    this.state.writers.restore(await this.#writerFiles.load(ownership.record.writers))
    host.epochs.reach(this.state.writers.leastNewEpoch)
    let unflushed: Checkpoint[]
    try {
      unflushed = await this.#replayLogs()
    } catch (error) {
      // A late copy of an old order can name a log that has rightly been collected.
      if (isTransient(error) || (await ownership.refresh())) throw error
      return false
    }
    if (unflushed.length > 0)
      host.ports.telemetry.probe(unflushed.length > 1 ? 'recovery from several logs' : 'recovery replays writes')
    const logs = [...unflushed, { log: host.log.name, assignment, position: host.log.appliedPosition }]
    this.#holdsWrites = await ownership.commit((record) => ({
      ...record,
      logs,
      location: { ...record.location!, hosted: true },
      lastServer: nameOf(record.location!.server),
    }))
    this.#lifecycle.loaded()
    // The tablet serves at once. The flush that frees the old logs runs beside it.
    this.flusher.request()
    if (this.#holdsWrites) this.warm(ownership.record.files)
    return this.#holdsWrites
  }

  /** On a distant volume, the first read would otherwise wait for each level of each index in turn. */
  warm(files: readonly FileReference[]): void {
    if (!this.host.ports.volume.cache || !this.configuration.get('table.cache.index.enable')) return
    // A read of the file meets the same failure, and reports it.
    for (const file of files) this.host.files.warm(file, spanRange(file.span), this.#signal).catch(ignore)
  }

  /** Gives the logs that held writes which are in no file. */
  async #replayLogs(): Promise<Checkpoint[]> {
    const unflushed: Checkpoint[] = []
    const apply = (entry: Buffer): void => this.apply(decodeWriteEvent(entry))
    for (const checkpoint of this.ownership.record.logs) {
      const before = this.state.events
      await this.host.recovery.replay(checkpoint.log, { tag: checkpoint.assignment, after: checkpoint.position, apply })
      if (this.state.events > before) unflushed.push(checkpoint)
    }
    return unflushed
  }

  /** Gives the tablet up. Whatever is not flushed by now is dropped. */
  async giveUp(): Promise<void> {
    await this.ownership.commit((record) => ({ ...record, location: undefined, logs: [] }))
    this.#holdsWrites = false
  }

  requireWritable(): void {
    this.#lifecycle.require('writable')
  }

  apply(event: WriteEvent, mark?: LogMark): void {
    const { configuration } = this.host.catalog.current
    this.state.apply(event, mark)
    this.host.epochs.reach(this.state.writers.leastNewEpoch)
    this.#lastWriteAt = this.host.ports.clock.monotonic()
    this.#countMemory()
    if (event.changedAt !== undefined) this.changes.announce()
    if (this.#holdsWrites) this.#cellsWritten += event.cells.count
    if (!this.#holdsWrites || this.state.activeBytes < configuration.get('tserver.memory.tablet.max')) return
    // The log is in the middle of a group. A flush begun now would hold this event but checkpoint before it.
    queueMicrotask(() => this.flusher.request())
  }

  /** Whether reading `only` these ranges gives what a scan of each would. A skipped file would be lost to all of them. */
  mayLookUp({ ranges, iterators }: { ranges: readonly Range[]; iterators: readonly IteratorSetting[] }): boolean {
    const { configuration } = this
    return (
      ranges.every(isLookUp) &&
      iterators.every(isColumnWise) &&
      configuration.iterators('scan').every(isColumnWise) &&
      !configuration.get('table.failures.ignore') &&
      !this.ownership.record.files.some(isUnapplied)
    )
  }

  /** Takes a snapshot now. The stacks made from it may be used for as long as `files` are kept from the collector. */
  read(
    {
      columns,
      authorizations,
      signal,
      pace: ownPace,
      exact,
      tolerant,
      currentSpan,
      lookahead,
      only,
      lookUp: given,
      form,
      iterators: added = [],
    }: ReadOptions,
    newer: readonly CellSource[] = [],
  ): Snapshot {
    this.#lifecycle.require('readable')
    const { clock, telemetry } = this.host.ports
    const { configuration } = this
    const { files } = this.ownership.record
    const caching = {
      cacheData: configuration.get('table.cache.block.enable'),
      cacheIndex: configuration.get('table.cache.index.enable'),
      keysOnly:
        form === 'count' &&
        !files.some(isUnapplied) &&
        [...added, ...configuration.iterators('scan')].every(ignoresValues),
      currentSpan,
    }
    const lenient = !exact && configuration.get('table.failures.ignore')
    const pace = given?.pace ?? ownPace ?? pacer(clock, signal)
    const lookUp = given ?? (only && { ranges: only, pace })
    const inMemory = [...newer, ...this.state.sources()].map((source) => (lookUp ? lookUpIn(source, lookUp) : source))
    const isKept = caching.cacheData || this.host.ports.volume.cache !== undefined
    const onFetch: CacheUse['onFetch'] =
      lookahead && isKept && !lookUp
        ? (fetching) => lookahead.watch(fetching, () => fileSources(this.host.files, files, caching))
        : undefined
    const stored = fileSources(this.host.files, files, onFetch ? { ...caching, onFetch } : caching, lookUp).map(
      (file) => (lenient ? skippingFailures(file, telemetry) : file),
    )
    const shared = {
      ...stackContextOf(this.host.catalog.current, this.extent.tableId),
      loadPlugin: this.host.plugins.iterators(configuration),
      sources: [...inMemory, ...stored],
      columns,
      authorizations,
      defaultVisibility: configuration.get('table.security.scan.visibility.default'),
      environment: { scope: 'scan', fullCompaction: false, now: clock.now(), pace } as const,
    }
    const asAsked = (settings: readonly IteratorSetting[]) => (tolerant ? settings.map(madeTolerant) : settings)
    const all = files.some(isUnapplied)
      ? applyingOwed(files, { ...shared, iterators: asAsked(owedIn(configuration, 'scan')) })
      : shared.sources
    const own = asAsked(configuration.iterators('scan'))
    return {
      files,
      sources: all,
      stackWith: (iterators, sources = all) =>
        scanStack(
          iterators === 'bare'
            ? { ...shared, iterators: [] }
            : { ...shared, sources, iterators: [...iterators, ...own] },
        ),
    }
  }

  stacksFor(
    authorizations: readonly Buffer[],
    newer: readonly CellSource[],
    paths: Set<string>,
    signal: AbortSignal,
    lookahead: Lookahead,
  ): StackMaker {
    const { files, stackWith } = this.read({ columns: [], authorizations, signal, exact: true, lookahead }, newer)
    for (const { path } of files) paths.add(path)
    return stackWith
  }

  pathsInUse(): string[] {
    return [
      ...this.ownership.record.files.map((file) => file.path),
      ...this.#fileWriter.pathsInUse(),
      ...this.#writerFiles.pathsInUse(this.ownership.record.writers),
      ...this.changes.pathsInUse(),
      ...this.importer.pathsInUse(),
      ...this.writes.pathsInUse(),
    ]
  }

  /** Starts work that no write triggers: an idle flush, or a compaction that idleness or changed settings call for. */
  tend(): void {
    const idleMs = this.host.ports.clock.monotonic() - this.#lastWriteAt
    const isIdle = idleMs >= this.configuration.get('table.compaction.minor.idle')
    if (isIdle || this.changes.holdsUnwanted) this.flusher.request()
    this.compactor.tend(this.configuration, idleMs)
    this.changes.tend()
  }

  get isOversized(): boolean {
    const bytes = sumOf(this.ownership.record.files, (file) => file.bytes)
    return this.extent.tableId !== ROOT_TABLE_ID && bytes > this.configuration.get('table.split.threshold')
  }

  /** Whether its files, as they are, have been found to hold no row to split at. */
  get cannotSplit(): boolean {
    return this.#unsplittable === this.ownership.record.files
  }

  /** Callers share one search. */
  splitRow(): Promise<Buffer | undefined> {
    const { record } = this.ownership
    if (this.#split?.files === record.files) return this.#split.row
    const row = findSplitRow(this.host.files, record)
    this.#split = { files: record.files, row }
    row.then(
      (found) => {
        if (!found) this.#unsplittable = record.files
      },
      () => {
        this.#split = undefined
      },
    )
    return row
  }

  #countMemory(): void {
    const bytes = this.#signal.aborted ? 0 : this.state.memoryBytes
    const delta = bytes - this.#countedBytes
    this.#countedBytes = bytes
    this.host.memoryChanged(delta)
  }

  #onEnd(): void {
    this.host.log.vitalTags.delete(this.assignment)
    if ((this.host.catalog.current.tables.get(this.extent.tableId)?.state ?? 'deleting') === 'deleting')
      for (const { path } of this.ownership.record.files) this.host.ports.volume.cache?.release(path)
    // Its entries are in this server's own log, which can be replayed only after the server has ended.
    if (this.#holdsWrites)
      this.host.fail(new MoraineError('INTERNAL', `The tablet ${describeExtent(this.extent)} ended while hosted`))
    this.#countMemory()
    this.changes.announce()
  }
}
