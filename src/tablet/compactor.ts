import { type Deferred, deferred } from '../base/async.js'
import { isTransient, MoraineError, throwIfAborted } from '../base/errors.js'
import type { Configuration } from '../config/configuration.js'
import { DEFAULT_STRATEGY } from '../config/properties.js'
import { fileNameOf } from '../metadata/file-paths.js'
import type { FileReference, TabletRecord } from '../metadata/tablet-record.js'
import type { CompactionRequest } from '../protocol/control-calls.js'
import { planCompaction } from '../storage/compaction-plan.js'
import { PluginStrategy } from './compaction-strategy.js'
import type { TabletParts } from './flusher.js'

interface Requested extends CompactionRequest {
  readonly done: Deferred<void>
  readonly cancel: AbortController
  failed: boolean
}

/** Major compactions, by the table's strategy, after idleness or on request. The tablet's machine decides when `run` runs. */
export class Compactor {
  readonly #parts: TabletParts
  readonly #strategy: PluginStrategy
  #requested: Requested | undefined
  #isIdle = false

  constructor(parts: TabletParts) {
    this.#parts = parts
    this.#strategy = new PluginStrategy(parts)
  }

  /** While this holds, flushes must leave the files alone, or the compaction of them all would never get its turn. */
  get wantsAllFiles(): boolean {
    const requested = this.#requested
    return requested !== undefined && !requested.failed && requested.ticket > this.#parts.ownership.record.compacted
  }

  get hasWork(): boolean {
    return this.wantsAllFiles || this.#plan().length > 0
  }

  /** Starts a compaction that no flush triggers. `idleMs` is the time since the tablet's last write. */
  tend(table: Configuration, idleMs: number): void {
    const { host, state, wake } = this.#parts
    const isQuiet = state.memoryBytes === 0 && host.compactionSlots.running === 0
    this.#isIdle = isQuiet && idleMs >= table.get('table.compaction.major.everything.idle')
    if (table.get('table.majc.compaction.strategy') !== DEFAULT_STRATEGY) void this.#strategy.ask(table)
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
    const { host, ownership, fileWriter } = this.#parts
    return host.compactionSlots.run(async () => {
      throwIfAborted(signal)
      if (this.wantsAllFiles) return this.#runRequested(this.#requested!, signal)
      const inputs = this.#plan()
      this.#isIdle = false
      if (inputs.length === 0) return
      const kind = inputs.length === ownership.record.files.length ? 'A' : 'C'
      await fileWriter.rewrite({ kind, inputs, change: (record) => record }, signal)
    })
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
      const rewrite = { kind: 'A', inputs, extraIterators: requested.iterators, beforeCommit, change } as const
      await fileWriter.rewrite(rewrite, AbortSignal.any([signal, requested.cancel.signal]))
      requested.done.resolve()
    } catch (error) {
      if (isTransient(error) || signal.aborted) throw error
      requested.failed = true
      requested.done.reject(error)
    }
  }

  #plan(): readonly FileReference[] {
    const { host, ownership, fileWriter } = this.#parts
    const { files, extent } = ownership.record
    const isCompact = files.every((file, at) => at === 0 && fileNameOf(file.path).startsWith('A'))
    if (this.#isIdle ? isCompact : files.length < 2) return []
    const { current } = host.catalog
    const table = current.tableConfiguration(extent.tableId)
    const firstTaken = files.findIndex((file) => fileWriter.isInput(file))
    const free = firstTaken < 0 ? files : files.slice(0, firstTaken)
    if (table.get('table.majc.compaction.strategy') !== DEFAULT_STRATEGY) return this.#strategy.choiceAmong(free)
    if (this.#isIdle) return free
    return planCompaction(free, {
      ratio: table.get('table.compaction.major.ratio'),
      tabletFilesMax: table.get('table.file.max'),
      inputFilesMax: current.configuration.get('tserver.compaction.major.thread.files.open.max'),
    })
  }
}

function overtaken(): MoraineError {
  return new MoraineError('ABORTED', 'The compaction was cancelled')
}
