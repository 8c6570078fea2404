import { type Deferred, deferred } from '../base/async.js'
import { hasCode, isTransient, MoraineError, throwIfAborted } from '../base/errors.js'
import type { Configuration } from '../config/configuration.js'
import { DEFAULT_STRATEGY } from '../config/properties.js'
import { levelOf } from '../metadata/extent.js'
import { fileNameOf, isOfKind } from '../metadata/file-paths.js'
import type { FileReference, TabletRecord } from '../metadata/tablet-record.js'
import type { CompactionRequest } from '../protocol/control-calls.js'
import { planCompaction } from '../storage/compaction-plan.js'
import { PluginStrategy } from './compaction-strategy.js'
import { Expiry } from './expiry.js'
import { Fallback, type Obedience } from './fallback.js'
import type { TabletParts } from './flusher.js'
import { isUnapplied } from './unapplied.js'

/** How long a failing iterator, or a file that cannot be read, is at first left alone. */
const REST_MS = 60_000

interface Requested extends CompactionRequest {
  readonly done: Deferred<void>
  readonly cancel: AbortController
  failed: boolean
}

/** Major compactions, by the table's strategy, after idleness or on request. The tablet's machine decides when `run` runs. */
export class Compactor {
  readonly #parts: TabletParts
  readonly #strategy: PluginStrategy
  readonly #fallback: Fallback
  readonly #expiry: Expiry
  #requested: Requested | undefined
  #isIdle = false
  #mayHoldExpired = false
  /** The newest file that a compaction could not read. */
  #unreadable: { readonly order: number; readonly until: number } | undefined

  constructor(parts: TabletParts) {
    this.#parts = parts
    this.#strategy = new PluginStrategy(parts)
    this.#fallback = new Fallback(parts.host.ports, parts.ownership.record.extent, 'compaction', REST_MS)
    this.#expiry = new Expiry(parts.host)
  }

  /** While this holds, flushes must leave the files alone, or the compaction of them all would never get its turn. */
  get wantsAllFiles(): boolean {
    const requested = this.#requested
    return requested !== undefined && !requested.failed && requested.ticket > this.#parts.ownership.record.compacted
  }

  get hasWork(): boolean {
    return this.wantsAllFiles || this.#mayHoldExpired || this.#plan().length > 0
  }

  /** Starts a compaction that no flush triggers. `idleMs` is the time since the tablet's last write. */
  tend(table: Configuration, idleMs: number): void {
    const { host, ownership, state, wake } = this.#parts
    const isQuiet = state.memoryBytes === 0 && host.compactionSlots.running === 0
    this.#isIdle = isQuiet && idleMs >= table.get('table.compaction.major.everything.idle')
    if (table.get('table.majc.compaction.strategy') !== DEFAULT_STRATEGY) void this.#strategy.ask(table)
    else if (host.compactionSlots.waiting === 0 && ownership.record.files.length > 0)
      this.#mayHoldExpired = this.#expiry.isDue(table, idleMs) && !this.#fallback.isResting(table)
    if (this.hasWork) wake()
  }

  /** Resolves once all the tablet's files have been compacted for this ticket, here or on an earlier server. */
  compactFor(request: CompactionRequest): Promise<void> {
    if (request.ticket <= this.#parts.ownership.record.compacted) return Promise.resolve()
    const earlier = this.#requested
    if (earlier && earlier.ticket > request.ticket) return Promise.reject(overtaken())
    if (earlier?.ticket === request.ticket) return earlier.done.promise
    this.cancel(request.ticket)
    this.#requested = { ...request, done: deferred(), cancel: new AbortController(), failed: false }
    this.#parts.wake()
    return this.#requested.done.promise
  }

  /** Calls off a requested compaction whose ticket is not above this one. */
  cancel(ticket: number): void {
    const requested = this.#requested
    if (!requested || requested.ticket > ticket) return
    requested.failed = true
    requested.cancel.abort()
    requested.done.reject(overtaken())
  }

  run(signal: AbortSignal): Promise<void> {
    const { host, ownership } = this.#parts
    const applicant = {
      isSystem: levelOf(ownership.record.extent.tableId) !== 'user',
      files: () => ownership.record.files.length,
    }
    return ownership.inTurn(
      (task) => host.compactionSlots.run(applicant, task),
      async () => {
        throwIfAborted(signal)
        await (this.wantsAllFiles ? this.#runRequested(this.#requested!, signal) : this.#runAutomatic(signal))
      },
    )
  }

  get #table(): Configuration {
    const { host, ownership } = this.#parts
    return host.catalog.current.tableConfiguration(ownership.record.extent.tableId)
  }

  async #runAutomatic(signal: AbortSignal): Promise<void> {
    const { host, ownership } = this.#parts
    const table = this.#table
    let inputs = this.#plan()
    const searches = inputs.length === 0 && this.#mayHoldExpired
    this.#isIdle = this.#mayHoldExpired = false
    try {
      if (searches) {
        // Marked first, so that a search that fails waits for its next turn like any other.
        this.#expiry.markClean(table)
        if (await this.#expiry.search(table, ownership.record, signal)) inputs = this.#freeFiles()
        if (inputs.length > 0) host.ports.telemetry.probe('compaction for expired cells')
      }
      if (inputs.length > 0)
        await this.#fallback.run(table, (obedience) => this.#compact(inputs, obedience, signal), signal)
    } catch (error) {
      const isDamage = hasCode(error, 'CORRUPT', 'NOT_FOUND', 'UNSUPPORTED_FORMAT')
      const culprit = isDamage && inputs.findLast(({ path }) => error.message.includes(fileNameOf(path)))
      if (culprit) this.#unreadable = { order: culprit.order, until: host.ports.clock.monotonic() + REST_MS }
      throw error
    }
  }

  async #compact(planned: readonly FileReference[], obedience: Obedience, signal: AbortSignal): Promise<void> {
    const { ownership, fileWriter } = this.#parts
    const table = this.#table
    // A flush may have taken the newest file between two attempts.
    const free = this.#freeFiles().filter((file) => planned.some(({ order }) => order === file.order))
    const inputs = obedience === 'full' ? free : alike(free)
    if (inputs.length === 0) return
    const isAll = obedience === 'full' && inputs.length === ownership.record.files.length
    const kind = isAll ? 'A' : obedience !== 'full' && isUnapplied(inputs[0]!) ? 'U' : 'C'
    await fileWriter.rewrite({ kind, inputs, obedience, change: (record) => record }, signal)
    if (isAll) this.#expiry.markClean(table)
  }

  async #runRequested(requested: Requested, signal: AbortSignal): Promise<void> {
    const { host, ownership, fileWriter } = this.#parts
    const inputs = ownership.record.files
    if (inputs.some((file) => fileWriter.isInput(file)))
      throw new MoraineError('BUSY', 'A flush is merging one of the files')
    // A late copy of the request must not run its iterators after its transaction has ended.
    const beforeCommit = async (): Promise<void> => {
      if ((await host.ports.coordinator.commit({ conditions: requested.guard })) === undefined) throw overtaken()
    }
    const change = (record: TabletRecord): TabletRecord => ({ ...record, compacted: requested.ticket })
    try {
      const rewrite = {
        kind: 'A',
        inputs,
        obedience: 'full',
        extraIterators: requested.iterators,
        requester: requested.requester,
        beforeCommit,
        change,
      } as const
      await fileWriter.rewrite(rewrite, AbortSignal.any([signal, requested.cancel.signal]))
      requested.done.resolve()
    } catch (error) {
      if (isTransient(error) || signal.aborted) throw error
      requested.failed = true
      requested.done.reject(error)
    }
  }

  #plan(): readonly FileReference[] {
    const { files } = this.#parts.ownership.record
    const isCompact = files.every((file, at) => at === 0 && isOfKind(file, 'A'))
    if (this.#isIdle ? isCompact : files.length < 2) return []
    const table = this.#table
    const chosen = this.#chooseAmong(this.#freeFiles(), table)
    return this.#fallback.isResting(table) ? alike(chosen) : chosen
  }

  #chooseAmong(free: readonly FileReference[], table: Configuration): readonly FileReference[] {
    const { host, ownership } = this.#parts
    if (table.get('table.majc.compaction.strategy') !== DEFAULT_STRATEGY) return this.#strategy.choiceAmong(free)
    if (this.#isIdle) return free.length > 1 || free.length === ownership.record.files.length ? free : []
    return planCompaction(free, {
      ratio: table.get('table.compaction.major.ratio'),
      tabletFilesMax: table.get('table.file.max'),
      inputFilesMax: host.catalog.current.configuration.get('tserver.compaction.major.thread.files.open.max'),
    })
  }

  /** Adjacent in age: those after any unreadable file, and before any that a flush is merging. */
  #freeFiles(): readonly FileReference[] {
    const { host, ownership, fileWriter } = this.#parts
    const { files } = ownership.record
    const unreadable = this.#unreadable && host.ports.clock.monotonic() < this.#unreadable.until && this.#unreadable
    const firstTaken = files.findIndex((file) => fileWriter.isInput(file))
    const untaken = firstTaken < 0 ? files : files.slice(0, firstTaken)
    return unreadable ? untaken.filter(({ order }) => order > unreadable.order) : untaken
  }
}

/** The longest run of two or more files that can be joined without iterators: either all owe some, or none does. */
function alike(files: readonly FileReference[]): readonly FileReference[] {
  let longest: readonly FileReference[] = []
  for (let start = 0, end = 1; end <= files.length; end++) {
    if (end < files.length && isUnapplied(files[end]!) === isUnapplied(files[start]!)) continue
    if (end - start > Math.max(1, longest.length)) longest = files.slice(start, end)
    start = end
  }
  return longest
}

function overtaken(): MoraineError {
  return new MoraineError('ABORTED', 'The compaction was cancelled')
}
