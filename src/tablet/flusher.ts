import { type Deferred, deferred } from '../base/async.js'
import { isTransient, type MoraineError, throwIfAborted, toMoraineError } from '../base/errors.js'
import { levelOf } from '../metadata/extent.js'
import type { TabletRecord } from '../metadata/tablet-record.js'
import type { TabletFileWriter } from './file-writer.js'
import type { TabletHost } from './host.js'
import type { Ownership } from './ownership.js'
import type { TabletState } from './tablet-state.js'

export interface TabletParts {
  readonly host: TabletHost
  readonly ownership: Ownership
  readonly state: TabletState
  readonly fileWriter: TabletFileWriter
  /** Has the tablet's machine look for work. */
  wake(): void
}

/** Minor compactions: moves what a tablet has in memory to a file. The tablet's machine decides when `run` runs. */
export class Flusher {
  /** Why the last flush failed, when that needs an operator. */
  problem: MoraineError | undefined
  readonly #parts: TabletParts
  readonly #onFlushed: () => void
  #wantedEvents = 0
  #ticket = { number: 0, events: 0 }
  #attempt: Deferred<void> | undefined

  constructor(parts: TabletParts, onFlushed: () => void) {
    this.#parts = parts
    this.#onFlushed = onFlushed
    // An update of the row is never given up, so a flush that waits for one would never end by itself.
    parts.ownership.onProblem = () => this.#endAttempt()
  }

  get hasWork(): boolean {
    return this.#parts.state.flushedEvents < this.#wantedEvents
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
      await this.#nextAttempt()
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
      await this.#nextAttempt()
      const problem = ownership.problem ?? this.problem
      if (problem) throw problem
    }
  }

  async run(mayMerge: () => boolean, signal: AbortSignal): Promise<void> {
    const { host, ownership } = this.#parts
    try {
      // A user tablet's flush waits for the metadata, whose own flushes must therefore never wait for a slot.
      if (levelOf(ownership.record.extent.tableId) === 'user')
        await host.flushSlots.run(() => this.#flush(mayMerge(), signal))
      else await this.#flush(mayMerge(), signal)
      this.problem = undefined
    } catch (error) {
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

  #nextAttempt(): Promise<void> {
    this.#attempt ??= deferred()
    return this.#attempt.promise
  }

  async #flush(mayMerge: boolean, signal: AbortSignal): Promise<void> {
    throwIfAborted(signal)
    const { host, ownership, state, fileWriter } = this.#parts
    const frozen = state.freeze(host.log.appliedPosition)
    if (!frozen) return
    const { files, extent } = ownership.record
    const newest = files.at(-1)
    const crowded = files.length >= host.catalog.current.tableConfiguration(extent.tableId).get('table.file.max')
    // After a failure the file may be the cause, and memory must get out all the same.
    const merging = mayMerge && crowded && newest && !fileWriter.isInput(newest) && !this.problem
    if (merging) host.ports.telemetry.probe('merging flush')
    const change = (record: TabletRecord): TabletRecord => ({
      ...record,
      logs: [{ log: host.log.name, assignment: ownership.assignment, position: frozen.logPosition }],
      time: { type: record.time.type, last: Math.max(record.time.last, frozen.time) },
      writers: frozen.writers,
    })
    const onCommitted = (): void => {
      state.releaseFrozen()
      this.#onFlushed()
    }
    const memory = frozen.memtable.sortedRuns()
    await fileWriter.rewrite(
      { kind: merging ? 'M' : 'F', memory, inputs: merging ? [newest] : [], change, onCommitted },
      signal,
    )
  }
}
