import { type Deferred, deferred } from '../base/async.js'
import { abortError, isTransient, type MoraineError, toMoraineError } from '../base/errors.js'
import { concatBatches } from '../data/batch-builder.js'
import type { CellBatch } from '../data/cell-batch.js'
import { mutationStarts, selectMutations } from '../data/mutation-starts.js'
import type { Rejection } from '../metadata/saved-writers.js'
import { bound } from '../platform/bound.js'
import { Turns } from '../platform/turns.js'
import { Outcome, type RoundContents } from '../routing/round.js'
import { memoryOf } from '../routing/round-size.js'
import type { Connection } from './connection.js'
import { NamedTable } from './table-ids.js'
import { TableRound } from './table-round.js'

export const ROUND_BYTES: number = 2 ** 20
/** A tablet holds the rows of a round of actions while it reads them. */
const ACTIONS_MAX = bound('actions in a round', 500, 2)
/** A round that takes longer no longer holds back the next. */
const PATIENCE_MS = 25

export type RoundKind = Pick<RoundContents, 'action' | 'authorizations'>

/** What became of one caller's mutations. */
export interface Delivery {
  /** An `Outcome` for each. */
  readonly outcomes: Uint8Array
  /** By the mutation's place in the call. */
  readonly rejections: Map<number, Rejection>
  /** What an increment left. */
  total?: string | undefined
  /** Why some are neither written nor rejected. */
  error?: MoraineError | undefined
}

interface Call extends Delivery {
  readonly cells: CellBatch
  readonly starts: readonly number[]
  readonly ended: Deferred<Delivery>
  isOver: boolean
  /** The round that holds its mutations. */
  group?: Group
}

function end(call: Call, error?: MoraineError): void {
  if (call.isOver) return
  call.isOver = true
  call.error = error
  call.ended.resolve(call)
}

/**
 * Sends the writes of many callers to one table. Those that arrive while a round is under way share the next, and so
 * share its request, its sync and its writer id. Each caller still gets its own outcome, as soon as that is known.
 */
export class SharedRounds {
  readonly #connection: Connection
  readonly #table: string
  readonly #kind: RoundKind
  readonly #turns: Turns
  #waiting: Call[] = []
  #isNextPlanned = false
  #wasShared = false

  constructor(connection: Connection, table: string, kind: RoundKind) {
    this.#connection = connection
    this.#table = table
    this.#kind = kind
    this.#turns = new Turns(connection.ports.clock, 1, PATIENCE_MS)
  }

  get isIdle(): boolean {
    return this.#turns.isIdle
  }

  /** The cells are whole mutations. It never rejects. */
  send(cells: CellBatch, signal: AbortSignal | undefined): Promise<Delivery> {
    const starts = mutationStarts(cells)
    const outcomes = new Uint8Array(starts.length - 1)
    const call: Call = { cells, starts, outcomes, rejections: new Map(), ended: deferred(), isOver: false }
    this.#waiting.push(call)
    this.#planNext()
    if (!signal) return call.ended.promise
    const leave = (): void => (call.group ? call.group.leave(call, abortError(signal)) : end(call, abortError(signal)))
    if (signal.aborted) leave()
    else signal.addEventListener('abort', leave, { once: true })
    return call.ended.promise.finally(() => signal.removeEventListener('abort', leave))
  }

  #planNext(): void {
    if (this.#isNextPlanned || this.#waiting.length === 0) return
    this.#isNextPlanned = true
    void this.#turns.run(async () => {
      // The callers of the round that has just ended are likely to write again at once.
      await (this.#wasShared ? this.#connection.ports.clock.yield() : undefined)
      const calls = this.#takeCalls()
      this.#wasShared = calls.length > 1 || this.#waiting.length > 0
      this.#isNextPlanned = false
      this.#planNext()
      if (calls.length > 0) await new Group(this.#connection, this.#table, this.#kind, calls).start()
      this.#wasShared ||= this.#waiting.length > 0
    })
  }

  #takeCalls(): Call[] {
    const callsMax = this.#kind.action ? ACTIONS_MAX(this.#connection.ports) : Number.POSITIVE_INFINITY
    let count = 0
    for (let bytes = 0; count < Math.min(callsMax, this.#waiting.length) && bytes < ROUND_BYTES; count++) {
      const { cells } = this.#waiting[count]!
      bytes += memoryOf(cells.count, cells.bytes.length)
    }
    return this.#waiting.splice(0, count).filter((call) => !call.isOver)
  }
}

/** One round, for the unsettled mutations of some calls. */
class Group {
  readonly #connection: Connection
  readonly #table: string
  readonly #kind: RoundKind
  readonly #calls: readonly Call[]
  /** For each mutation of the round, its call and its place in that call. */
  readonly #places: Array<readonly [call: Call, mutation: number]> = []
  readonly #sending: TableRound
  #unwanted: AbortController | undefined

  constructor(connection: Connection, table: string, kind: RoundKind, calls: readonly Call[]) {
    this.#connection = connection
    this.#table = table
    this.#kind = kind
    this.#calls = calls
    const batches = calls.map((call) => {
      const unsettled: number[] = []
      for (let at = 0; at < call.outcomes.length; at++) if (call.outcomes[at]! < Outcome.Written) unsettled.push(at)
      for (const mutation of unsettled) this.#places.push([call, mutation])
      call.group = this
      return selectMutations(call.cells, call.starts, unsettled)
    })
    const contents = { ...kind, cells: concatBatches(batches) }
    this.#sending = new TableRound(connection, new NamedTable(connection.tableIds, table), () => contents)
    this.#sending.onProgress = () => this.#report()
  }

  /** Resolves when the first attempt is over. Later ones go on in the background. */
  start(timeoutMs: number = this.#connection.timeoutMs): Promise<void> {
    const { clock } = this.#connection.ports
    const endsAt = clock.monotonic() + timeoutMs
    const attempted = deferred()
    const attempt = async (signal: AbortSignal): Promise<void> => {
      try {
        await this.#sending.attempt(signal)
      } catch (error) {
        this.#report()
        if (signal.aborted || !this.#shouldScatter(error)) throw error
        this.#scatter(Math.max(1, Math.ceil(endsAt - clock.monotonic())))
      } finally {
        attempted.resolve()
      }
    }
    this.#unwanted = new AbortController()
    this.#connection.persist(attempt, { timeoutMs, signal: this.#unwanted.signal }).then(
      () => this.#report(),
      (error: unknown) => {
        attempted.resolve()
        this.#report()
        for (const call of this.#calls) if (call.group === this) end(call, toMoraineError(error))
      },
    )
    return attempted.promise
  }

  /** The round goes on for its other callers, and may still write the mutations of this one. */
  leave(call: Call, error: MoraineError): void {
    this.#report()
    if (call.isOver) return
    const isLast = this.#calls.every((other) => other === call || other.isOver)
    if (isLast) {
      this.#unwanted!.abort(error)
      return
    }
    for (const [at, outcome] of call.outcomes.entries())
      if (outcome < Outcome.Written) call.outcomes[at] = Outcome.Unknown
    end(call, error)
  }

  /** Copies what the round knows to the calls, and ends those that it has settled. */
  #report(): void {
    const { round } = this.#sending
    if (!round) return
    const isOurs = (call: Call): boolean => call.group === this && !call.isOver
    for (const [ordinal, [call, mutation]] of this.#places.entries()) {
      if (isOurs(call)) call.outcomes[mutation] = round.outcomes[ordinal]!
    }
    for (const rejection of round.rejections) {
      const [call, mutation] = this.#places[rejection.ordinal]!
      if (isOurs(call)) call.rejections.set(mutation, rejection)
    }
    for (const { ordinal, value } of round.totals) this.#places[ordinal]![0].total = value
    for (const call of this.#calls) {
      if (isOurs(call) && call.outcomes.every((outcome) => outcome >= Outcome.Written)) end(call)
    }
  }

  /** A lasting error or a held row may be the fault of one caller. Only mutations that are not in doubt can change rounds. */
  #shouldScatter(error: unknown): boolean {
    const { round } = this.#sending
    if (!round || this.#calls.length === 1 || round.isInDoubt) return false
    return round.hasMetHeldRow || !isTransient(error)
  }

  #scatter(timeoutMs: number): void {
    this.#connection.ports.telemetry.probe('shared round scatters')
    this.#sending.round!.abandon()
    for (const call of this.#calls) {
      if (!call.isOver) void new Group(this.#connection, this.#table, this.#kind, [call]).start(timeoutMs)
    }
  }
}
