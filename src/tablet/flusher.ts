import { type Deferred, deferred } from '../base/async.js'
import { hasCode, isTransient, type MoraineError, messageOf, throwIfAborted, toMoraineError } from '../base/errors.js'
import { describeExtent, levelOf } from '../metadata/extent.js'
import type { FileReference, TabletRecord } from '../metadata/tablet-record.js'
import type { TabletChanges } from './changes/tablet-changes.js'
import { Fallback, type Obedience } from './fallback.js'
import type { TabletFileWriter } from './file-writer.js'
import type { TabletHost } from './host.js'
import type { Ownership } from './ownership.js'
import type { Frozen, TabletState } from './tablet-state.js'
import { isUnapplied, leavesDebt } from './unapplied.js'
import type { WriterFiles } from './writer-files.js'

export interface TabletParts {
  readonly host: TabletHost
  readonly ownership: Ownership
  readonly state: TabletState
  readonly fileWriter: TabletFileWriter
  readonly writerFiles: WriterFiles
  readonly changes: TabletChanges
  /** Has the tablet's machine look for work. */
  wake(): void
}

interface Flushing extends Frozen {
  historyOf(record: TabletRecord): TabletRecord['changes']
}

/** Minor compactions: moves what a tablet has in memory to a file. The tablet's machine decides when `run` runs. */
export class Flusher {
  /** Why the last flush failed, when that needs an operator. */
  problem: MoraineError | undefined
  readonly #parts: TabletParts
  readonly #onFlushed: () => void
  readonly #fallback: Fallback
  #wantedEvents = 0
  #ticket = { number: 0, events: 0 }
  #attempt: Deferred<void> | undefined
  /** Of the latest attempts in a row that found no room: when the first ended, and when the last began. */
  #lack: { readonly since: number; readonly triedAt: number } | undefined

  constructor(parts: TabletParts, onFlushed: () => void) {
    this.#parts = parts
    this.#onFlushed = onFlushed
    this.#fallback = new Fallback(parts.host.ports, parts.ownership.record.extent, 'flush', 0)
    // An update of the row is never given up, so a flush that waits for one would never end by itself.
    parts.ownership.onProblem(() => {
      this.#endAttempt()
      parts.wake()
    })
  }

  get hasWork(): boolean {
    return this.#parts.state.flushedEvents < this.#wantedEvents
  }

  /** Whether every attempt has found no room for `forMs`, and the last of them began within `withinMs`. */
  lacksRoom(forMs: number, withinMs: number): boolean {
    if (!this.#lack) return false
    const { since, triedAt } = this.#lack
    return triedAt - since >= forMs && this.#parts.host.ports.clock.monotonic() - triedAt <= withinMs
  }

  /** Asks for everything applied so far to be flushed. */
  request(): void {
    const { state } = this.#parts
    const idle = !this.hasWork
    this.#wantedEvents = state.events
    if (idle && this.hasWork) this.#parts.wake()
  }

  /** Resolves once everything applied before the call is in files, through any number of failed attempts. */
  async flushAll(signal: AbortSignal): Promise<void> {
    const { state } = this.#parts
    const { events } = state
    this.request()
    while (state.flushedEvents < events) {
      throwIfAborted(signal)
      await this.nextAttempt()
    }
  }

  /** Resolves once everything applied before the ticket was first seen is in files. Fails if an attempt cannot succeed. */
  async flushFor(ticket: number): Promise<void> {
    const { state, ownership } = this.#parts
    if (ticket > this.#ticket.number) {
      this.#ticket = { number: ticket, events: state.events }
      this.request()
    }
    const { events } = this.#ticket
    while (state.flushedEvents < events) {
      await this.nextAttempt()
      const problem = ownership.problem ?? this.problem
      if (problem) throw problem
    }
  }

  async run(mayMerge: () => boolean, signal: AbortSignal): Promise<void> {
    const { host, ownership } = this.#parts
    const { clock } = host.ports
    const triedAt = clock.monotonic()
    try {
      // A user tablet's flush waits for the metadata, whose own flushes must therefore never wait for a slot.
      const isUser = levelOf(ownership.record.extent.tableId) === 'user'
      const flush = (): Promise<void> => this.#flush(mayMerge(), signal)
      await (isUser ? ownership.inTurn((task) => host.flushSlots.run(task), flush) : flush())
      this.problem = undefined
      this.#lack = undefined
    } catch (error) {
      const since = this.#lack?.since ?? clock.monotonic()
      this.#lack = hasCode(error, 'STORAGE_FULL') ? { since, triedAt } : undefined
      if (!isTransient(error) && !signal.aborted) this.problem = toMoraineError(error)
      throw error
    } finally {
      this.#endAttempt()
    }
  }

  #endAttempt(): void {
    this.#attempt?.resolve()
    this.#attempt = undefined
  }

  /** Resolves when an attempt has ended, or has met a problem that it will go on retrying. */
  nextAttempt(): Promise<void> {
    this.#attempt ??= deferred()
    return this.#attempt.promise
  }

  async #flush(mayMerge: boolean, signal: AbortSignal): Promise<void> {
    throwIfAborted(signal)
    const { host, ownership, state, fileWriter, writerFiles, changes } = this.#parts
    const closed = state.freeze(host.log.appliedPosition)
    if (!closed) return
    const writers = await writerFiles.store(closed.writers)
    const frozen: Flushing = { ...closed, writers, historyOf: await changes.flush(closed.changes, signal) }
    const { files, extent } = ownership.record
    const table = host.catalog.current.tableConfiguration(extent.tableId)
    const crowded = mayMerge && !this.problem && files.length >= table.get('table.file.max')
    const attempt = async (obedience: Obedience): Promise<void> => {
      const owes = obedience !== 'full' && leavesDebt(table)
      const newest = ownership.record.files.at(-1)
      // Cells that owe an iterator stay apart from those that do not.
      const fits = newest && (obedience === 'full' || isUnapplied(newest) === owes)
      if (!crowded || !fits || fileWriter.isInput(newest)) return this.#write(frozen, [], obedience, owes, signal)
      host.ports.telemetry.probe('merging flush')
      await this.#write(frozen, [newest], obedience, owes, signal).catch((error: unknown) => {
        if (!hasCode(error, 'CORRUPT', 'NOT_FOUND', 'UNSUPPORTED_FORMAT', 'IO_ERROR', 'STORAGE_FULL')) throw error
        // The file may be the cause, and memory must get out all the same.
        const fields = { tablet: describeExtent(extent), error: messageOf(error) }
        host.ports.telemetry.log('warn', 'A flush could not merge the newest file', fields)
        return this.#write(frozen, [], obedience, owes, signal)
      })
    }
    await this.#fallback.run(table, attempt, signal)
  }

  #write(
    frozen: Flushing,
    inputs: readonly FileReference[],
    obedience: Obedience,
    owes: boolean,
    signal: AbortSignal,
  ): Promise<void> {
    const { host, ownership, state, fileWriter, changes } = this.#parts
    const change = (record: TabletRecord): TabletRecord => ({
      ...record,
      logs: [{ log: host.log.name, assignment: ownership.assignment, position: frozen.logPosition }],
      time: { type: record.time.type, last: Math.max(record.time.last, frozen.time) },
      writers: frozen.writers,
      changes: frozen.historyOf(record),
    })
    const onCommitted = (): void => {
      host.memoryFlushed(ownership.assignment, state.flushedEvents, frozen.memtable.sizeBytes)
      state.releaseFrozen()
      changes.flushed()
      this.#onFlushed()
    }
    const kind = owes ? 'U' : inputs.length > 0 ? 'M' : 'F'
    const memory = frozen.memtable.sortedRuns()
    return fileWriter.rewrite({ kind, memory, inputs, obedience, change, onCommitted }, signal)
  }
}
