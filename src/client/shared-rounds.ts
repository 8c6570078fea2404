import { abortError, isTransient, type MoraineError, toMoraineError } from '../base/errors.js'
import { BatchBuilder } from '../data/batch-builder.js'
import type { CellBatch } from '../data/cell-batch.js'
import { mutationStarts, selectMutations } from '../data/mutation-starts.js'
import type { Rejection } from '../metadata/saved-writers.js'
import { bound } from '../platform/bound.js'
import { Turns } from '../platform/turns.js'
import { Outcome, type Round, type RoundContents } from '../routing/round.js'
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
  readonly cells: CellBatch
  /** An `Outcome` for each mutation. */
  readonly outcomes: Uint8Array
  /** By the mutation's place in the call. */
  readonly rejections: Map<number, Rejection>
  /** What an increment left. */
  total: string | undefined
  /** Why some are neither written nor rejected. */
  error: MoraineError | undefined
}

/** Adds whole mutations to the builder and gives their number. If it throws, it must have added nothing. */
export type Packer = (builder: BatchBuilder) => number

/** The mutations of a round from `first` up to `end`. */
interface Call {
  first: number
  end: number
  readonly signal: AbortSignal | undefined
  /** Undefined once it has been called. The usual outcome, that all was written and nothing counted, needs no report. */
  resolve: ((delivery: Delivery | undefined | Promise<Delivery | undefined>) => void) | undefined
}

interface Destination {
  readonly connection: Connection
  readonly table: string
  readonly kind: RoundKind
}

/**
 * Sends the writes of many callers to one table. Those that arrive while a round is under way share the next, and so
 * share its request, its sync and its writer id. Each caller still gets its own outcome, as soon as that is known.
 */
export class SharedRounds {
  readonly #destination: Destination
  readonly #turns: Turns
  #gathering: SharedRound | undefined
  #wasShared = false

  constructor(connection: Connection, table: string, kind: RoundKind) {
    this.#destination = { connection, table, kind }
    this.#turns = new Turns(connection.ports.clock, 1, PATIENCE_MS)
  }

  get isIdle(): boolean {
    return this.#turns.isIdle
  }

  /** Throws what `pack` throws, and never rejects. */
  send(pack: Packer, signal: AbortSignal | undefined): Promise<Delivery | undefined> {
    const isNew = !this.#gathering || this.#gathering.isFull
    const round = isNew ? new SharedRound(this.#destination) : this.#gathering!
    const delivery = round.add(pack, signal)
    if (!isNew) return delivery
    this.#gathering = round
    void this.#turns.run(async () => {
      // The callers of the round that has just ended are likely to write again at once.
      await (this.#wasShared ? this.#destination.connection.ports.clock.yield() : undefined)
      if (this.#gathering === round) this.#gathering = undefined
      this.#wasShared = round.callers > 1
      await round.start(this.#destination.connection.timeoutMs)
      this.#wasShared ||= this.#gathering !== undefined
    })
    return delivery
  }
}

/** One round, and the calls whose mutations are in it. */
class SharedRound {
  readonly #destination: Destination
  #builder = new BatchBuilder()
  #calls: Call[] = []
  #mutations = 0
  #hasSignals = false
  #cells: CellBatch | undefined
  #sending: TableRound | undefined
  #unwanted: AbortController | undefined

  constructor(destination: Destination) {
    this.#destination = destination
  }

  get callers(): number {
    return this.#calls.length
  }

  get isFull(): boolean {
    const { connection, kind } = this.#destination
    if (kind.action && this.#mutations >= ACTIONS_MAX(connection.ports)) return true
    return memoryOf(this.#builder.count, this.#builder.sizeBytes) >= ROUND_BYTES
  }

  add(pack: Packer, signal: AbortSignal | undefined): Promise<Delivery | undefined> {
    const first = this.#mutations
    this.#mutations += pack(this.#builder)
    const call: Call = { first, end: this.#mutations, signal, resolve: undefined }
    this.#calls.push(call)
    const delivery = new Promise<Delivery | undefined>((resolve) => {
      call.resolve = resolve
    })
    if (!signal) return delivery
    this.#hasSignals = true
    const leave = (): void => this.#leave(call, abortError(signal))
    if (signal.aborted) leave()
    else signal.addEventListener('abort', leave, { once: true })
    return delivery.finally(() => signal.removeEventListener('abort', leave))
  }

  /** Resolves when the first attempt is over. Later ones go on in the background. */
  async start(timeoutMs: number): Promise<void> {
    const { connection, table, kind } = this.#destination
    if (this.#hasSignals) this.#dropDeparted()
    if (this.#calls.length === 0) return
    const contents = { ...kind, cells: this.#builder.build() }
    const endsAt = connection.ports.clock.monotonic() + timeoutMs
    const leftMs = (): number => Math.max(1, Math.ceil(endsAt - connection.ports.clock.monotonic()))
    const sending = new TableRound(connection, new NamedTable(connection.tableIds, table), () => contents)
    sending.onProgress = () => this.#endSettled()
    this.#cells = contents.cells
    this.#sending = sending
    // A signal costs a tenth of a small write, so there is one only if a caller can leave.
    if (this.#hasSignals) this.#unwanted = new AbortController()
    const attempt = async (signal: AbortSignal | undefined): Promise<void> => {
      try {
        connection.requireOpen()
        await sending.attempt(signal)
      } catch (error) {
        if (signal?.aborted || !this.#shouldScatter(error)) throw error
        this.#scatter(leftMs())
      } finally {
        this.#endSettled()
      }
    }
    const fail = (error: unknown): void => {
      for (const call of this.#calls) this.#end(call, toMoraineError(error))
    }
    await attempt(this.#unwanted?.signal).catch((error: unknown) => {
      if (isTransient(error))
        connection.persist(attempt, { timeoutMs: leftMs(), signal: this.#unwanted?.signal }).catch(fail)
      else fail(error)
    })
  }

  /** Once the round has begun, it goes on for its other callers, and may still write the mutations of this one. */
  #leave(call: Call, error: MoraineError): void {
    this.#endSettled()
    if (!call.resolve) return
    if (!this.#sending) this.#end(call, error)
    else if (this.#calls.some((other) => other !== call && other.resolve)) this.#end(call, error, Outcome.Unknown)
    else this.#unwanted!.abort(error)
  }

  #dropDeparted(): void {
    const calls = this.#calls.filter((call) => call.resolve)
    if (calls.length === this.#calls.length) return
    const cells = this.#builder.build()
    const starts = mutationStarts(cells)
    this.#builder = new BatchBuilder()
    this.#calls = calls
    this.#mutations = 0
    for (const call of calls) {
      const count = call.end - call.first
      this.#builder.addBatch(cells, starts[call.first], starts[call.end])
      call.first = this.#mutations
      this.#mutations += count
      call.end = this.#mutations
    }
  }

  #endSettled(): void {
    const round = this.#sending?.round
    if (!round) return
    for (const call of this.#calls) {
      const least = leastOutcome(round, call)
      if (least < Outcome.Written) continue
      if (round.rejections.length + round.totals.length > 0) this.#end(call)
      else {
        call.resolve?.(undefined)
        call.resolve = undefined
      }
    }
  }

  #end(call: Call, error?: MoraineError, unsettledAs?: Outcome): void {
    if (!call.resolve) return
    const delivery = this.#deliveryOf(call)
    const { outcomes } = delivery
    if (unsettledAs)
      for (const [at, outcome] of outcomes.entries()) if (outcome < Outcome.Written) outcomes[at] = unsettledAs
    call.resolve({ ...delivery, error })
    call.resolve = undefined
  }

  #deliveryOf({ first, end }: Call): Delivery {
    const round = this.#sending?.round
    const cells = this.#cells ?? this.#builder.build()
    const starts = round?.starts ?? mutationStarts(cells)
    const own = round?.rejections.filter(({ ordinal }) => ordinal >= first && ordinal < end) ?? []
    return {
      cells: cells.slice(starts[first]!, starts[end]!),
      outcomes: round?.outcomes.slice(first, end) ?? new Uint8Array(end - first),
      rejections: new Map(own.map((rejection) => [rejection.ordinal - first, rejection])),
      total: round?.totals.find(({ ordinal }) => ordinal === first)?.value,
      error: undefined,
    }
  }

  /** A lasting error or a held row may be the fault of one caller. Only mutations that are not in doubt can change rounds. */
  #shouldScatter(error: unknown): boolean {
    const { round } = this.#sending!
    if (!round || this.#calls.length === 1 || round.isInDoubt) return false
    return round.hasMetHeldRow || !isTransient(error)
  }

  /** Gives each unsettled call a round of its own. */
  #scatter(timeoutMs: number): void {
    this.#destination.connection.ports.telemetry.probe('shared round scatters')
    this.#endSettled()
    this.#sending!.round!.abandon()
    for (const call of this.#calls) {
      call.resolve?.(this.#sendRest(this.#deliveryOf(call), call.signal, timeoutMs))
      call.resolve = undefined
    }
  }

  async #sendRest(delivery: Delivery, signal: AbortSignal | undefined, timeoutMs: number): Promise<Delivery> {
    const { cells, outcomes, rejections } = delivery
    const rest = [...outcomes.keys()].filter((mutation) => outcomes[mutation]! < Outcome.Written)
    const alone = new SharedRound(this.#destination)
    const sent = alone.add((builder) => {
      builder.addBatch(selectMutations(cells, mutationStarts(cells), rest))
      return rest.length
    }, signal)
    void alone.start(timeoutMs)
    const later = await sent
    for (const [at, mutation] of rest.entries()) outcomes[mutation] = later?.outcomes[at] ?? Outcome.Written
    for (const [at, rejection] of later?.rejections ?? []) rejections.set(rest[at]!, rejection)
    return { ...delivery, total: later?.total, error: later?.error }
  }
}

function leastOutcome({ outcomes }: Round, { first, end }: Call): Outcome {
  let least = Outcome.Rejected
  for (let mutation = first; mutation < end; mutation++) least = Math.min(least, outcomes[mutation]!)
  return least
}
