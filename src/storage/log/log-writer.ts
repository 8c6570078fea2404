import { type Deferred, deferred } from '../../base/async.js'
import { assert, hasCode, MoraineError, messageOf } from '../../base/errors.js'
import { cutPieces, lengthOf } from '../../base/pieces.js'
import { bound } from '../../platform/bound.js'
import type { Clock, Journal, Telemetry } from '../../platform/ports.js'
import { retry } from '../../platform/retry.js'
import { type Span, spanning } from '../../platform/span.js'
import { encodeGroup, encodeRecord, type LogEntry, RECORD_HEADER_BYTES, RecordFlag } from './record.js'

/** Outlasts an election among the journal's replicas. */
const APPEND_TIMEOUT_MS = 30_000
/** A group is applied in one step of the event loop. */
const GROUP_BYTES_TARGET = bound('bytes in a group of the log', 1024 * 1024, 1)
const QUEUED_BYTES_MAX = bound('bytes waiting for the log', 256 * 1024 * 1024, 1000)

/** A place in the log: a record's position, and how many bytes the log took before it. */
export interface LogMark {
  readonly position: number
  readonly offset: number
}

/** Keeps a log within its share of the journal. */
export interface LogRoom {
  /** Why an entry that is not vital may not join the `waitingBytes` that are on their way into the log. */
  refusal(waitingBytes: number, bytes: number): MoraineError | undefined
  /** Called between the pieces of a group, which can be larger than the whole journal. It never fails. */
  makeWay(): Promise<void>
}

export interface LogWriterOptions {
  readonly name: string
  readonly ports: {
    readonly journal: Pick<Journal, 'recordBytesMax' | 'reserve' | 'append' | 'readAt' | 'trim'>
    readonly clock: Clock
    readonly telemetry: Telemetry
  }
  readonly room?: LogRoom | undefined
  readonly signal: AbortSignal
  /** The log is fenced, or nobody can tell what it holds. The server must stop. */
  readonly onFailure: (error: MoraineError) => void
}

interface Pending extends LogEntry {
  readonly apply: (mark: LogMark) => void
  readonly done: Deferred<void>
  readonly span: Span | undefined
}

/**
 * Group commit with one append in flight. A record counts as stored only at the position meant for it, so once a
 * recovering server has put its fence there, nothing more can be acknowledged.
 */
export class LogWriter {
  readonly name: string
  /** The entries with these tags may use the room that is kept for the system. The log's own have the empty tag. */
  readonly vitalTags: Set<string> = new Set([''])
  readonly #options: LogWriterOptions
  #queue: Pending[] = []
  #queuedBytes = 0
  #writing = false
  #applying = false
  #failure: MoraineError | undefined
  #next: LogMark = { position: 1, offset: 0 }
  /** Past the last group that was applied or given up. */
  #settled: LogMark = this.#next
  #applied = 0
  #neededFrom = 1
  #trimmedTo: LogMark = { position: 0, offset: 0 }

  constructor(options: LogWriterOptions) {
    this.name = options.name
    this.#options = options
  }

  /** Every entry up to this position has been applied, and none after it. */
  get appliedPosition(): number {
    assert(!this.#applying, 'No position describes a group that is half applied')
    return this.#applied
  }

  get writtenBytes(): number {
    return this.#next.offset
  }

  get trimmedBytes(): number {
    return this.#trimmedTo.offset
  }

  /**
   * Calls `apply` once the entry is durable, in log order. After BUSY or STORAGE_FULL the entry is not in the log;
   * after FENCED it may be.
   */
  append(entry: LogEntry, apply: (mark: LogMark) => void, span?: Span): Promise<void> {
    if (this.#failure) return Promise.reject(this.#failure)
    if (this.#queuedBytes > QUEUED_BYTES_MAX(this.#options.ports))
      return Promise.reject(new MoraineError('BUSY', 'The log is behind'))
    const bytes = lengthOf(entry.bytes)
    const { room } = this.#options
    const refusal = room && !this.vitalTags.has(entry.tag) && room.refusal(this.#queuedBytes, bytes)
    if (refusal) return Promise.reject(refusal)
    const done = deferred()
    this.#queue.push({ tag: entry.tag, bytes: entry.bytes, apply, done, span })
    this.#queuedBytes += bytes
    if (!this.#writing) void this.#drain()
    return done.promise
  }

  /** Drops the records before the oldest one that a tablet has not flushed. */
  async trim(oldestUnflushed: LogMark | undefined): Promise<void> {
    const kept = oldestUnflushed ?? this.#settled
    const neededFrom = kept.position
    // An idle log ends in the record that announced the last trim, which is no reason for another.
    if (neededFrom <= this.#trimmedTo.position + (oldestUnflushed ? 0 : 1)) return
    this.#neededFrom = Math.max(this.#neededFrom, neededFrom)
    // The log must say that the records are not needed before they go.
    await this.append({ tag: '', bytes: Buffer.alloc(0) }, () => undefined)
    await this.#options.ports.journal.trim(this.name, neededFrom)
    if (neededFrom > this.#trimmedTo.position) this.#trimmedTo = kept
  }

  async #drain(): Promise<void> {
    this.#writing = true
    // Lets the other tablets of the same request join the group.
    await undefined
    while (this.#queue.length > 0) {
      const group = this.#takeGroup()
      try {
        await this.#commitOrSpare(group)
      } catch (error) {
        if (hasCode(error, 'STORAGE_FULL')) this.#settled = this.#next
        else this.#fail(error)
        for (const pending of group) pending.done.reject(this.#failure ?? error)
      }
    }
    this.#writing = false
  }

  /** On a full disk, the vital entries go on without the others. */
  async #commitOrSpare(group: readonly Pending[]): Promise<void> {
    const { reserve } = this.#options.ports.journal
    if (!reserve) return this.#commit(group)
    let refusal: unknown = reserve.isShort ? await reserve.requireRoom().catch((error: unknown) => error) : undefined
    if (!refusal) {
      try {
        return await this.#commit(group)
      } catch (error) {
        if (!hasCode(error, 'STORAGE_FULL')) throw error
        refusal = reserve.foundFull() ? new MoraineError('BUSY', error.message) : error
      }
    }
    const isVital = ({ tag }: Pending): boolean => this.vitalTags.has(tag)
    const vital = group.filter(isVital)
    for (const pending of group) if (!isVital(pending)) pending.done.reject(refusal)
    if (vital.length > 0) await reserve.use(() => this.#commit(vital))
  }

  #takeGroup(): Pending[] {
    let bytes = 0
    let count = 0
    while (count < this.#queue.length && bytes < GROUP_BYTES_TARGET(this.#options.ports))
      bytes += lengthOf(this.#queue[count++]!.bytes)
    this.#queuedBytes -= bytes
    return this.#queue.splice(0, count)
  }

  async #commit(group: readonly Pending[]): Promise<void> {
    const { clock, telemetry } = this.#options.ports
    const startedAt = clock.monotonic()
    const start = this.#next
    const payloads = cutPieces(encodeGroup(group), this.#options.ports.journal.recordBytesMax - RECORD_HEADER_BYTES)
    for (const [at, payload] of payloads.entries()) {
      if (at > 0 && this.#options.room) await this.#options.room.makeWay()
      const { position, offset } = this.#next
      const flags = (at === 0 ? RecordFlag.FirstPiece : 0) | (at === payloads.length - 1 ? RecordFlag.LastPiece : 0)
      const record = encodeRecord({ flags, position, neededFrom: this.#neededFrom, payload })
      const stored = this.#store(record, position)
      // Each traced write of the group shows the append that they all share.
      for (const { span } of group) {
        if (span) spanning(span.child('journal.append', { writes: group.length, bytes: record.length }), stored)
      }
      await stored
      this.#next = { position: position + 1, offset: offset + record.length }
    }
    telemetry.metrics?.observe('logAppend', clock.monotonic() - startedAt)
    // No await from here on, so that a flush sees all of the group or none of it.
    this.#applying = true
    for (const pending of group) pending.apply(start)
    this.#applying = false
    this.#applied = this.#next.position - 1
    this.#settled = this.#next
    for (const pending of group) pending.done.resolve()
  }

  async #store(record: Buffer, position: number): Promise<void> {
    const { signal, ports } = this.#options
    const { journal, clock, telemetry } = ports
    let inDoubt = false
    const attempt = async (): Promise<void> => {
      try {
        if ((await journal.append(this.name, record, position)) === position) return
      } catch (error) {
        // A full disk settles nothing while an earlier attempt may still land.
        if (hasCode(error, 'NOT_FOUND') || (hasCode(error, 'STORAGE_FULL') && !inDoubt)) throw error
      }
      inDoubt = true
      const stored = await journal.readAt(this.name, position)
      if (!stored) throw new MoraineError('UNAVAILABLE', `The journal has not stored record ${position}`)
      if (!stored.equals(record)) {
        telemetry.probe('log writer meets a fence')
        throw new MoraineError('FENCED', 'another server has recovered it')
      }
      telemetry.probe('append stored but its reply lost')
    }
    const when = (error: unknown): boolean => hasCode(error, 'TIMEOUT', 'UNAVAILABLE', 'BUSY', 'NO_RESPONDER')
    await retry(clock, { timeoutMs: APPEND_TIMEOUT_MS, signal, when }, attempt)
  }

  #fail(cause: unknown): void {
    this.#failure = new MoraineError('FENCED', `The log ${this.name} takes no more writes: ${messageOf(cause)}`, {
      cause,
    })
    for (const pending of this.#queue.splice(0)) pending.done.reject(this.#failure)
    this.#options.onFailure(this.#failure)
  }
}
