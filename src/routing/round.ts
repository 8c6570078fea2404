import { mapConcurrently } from '../base/async.js'
import { fromFailure } from '../base/codec.js'
import { groupBy } from '../base/collections.js'
import { hasCode, isRefusal, isTransient, MoraineError } from '../base/errors.js'
import { batchPieces } from '../data/batch-codec.js'
import { viewOf } from '../data/bytes.js'
import { type CellBatch, Slot } from '../data/cell-batch.js'
import { mutationStarts, selectMutations } from '../data/mutation-starts.js'
import type { Rejection, Total } from '../metadata/saved-writers.js'
import { bound } from '../platform/bound.js'
import type { Condition } from '../platform/ports.js'
import { sleep } from '../platform/time.js'
import { type CellCondition, type RowAction, roundPart, write, writeTablet } from '../protocol/data-calls.js'
import type { Message } from '../protocol/rpc.js'
import { publicSubject } from '../protocol/subjects.js'
import { LocationCache, type TabletLocation } from './location-cache.js'
import type { WriteLocator } from './locator.js'
import type { HeardTime } from './server-times.js'
import type { RoundNumber, WriterIds } from './writer-ids.js'

const SERVERS_AT_ONCE = bound('servers written at once', 32, 1)
/** A request with a deadline may take effect for this long. It outlasts an attempt, so that the next one renews it. */
const GRACE_MS = 2500
/** The grace doubles each time that it proves too short, up to this often. */
const DOUBLINGS_MAX = 4
const SLOWEST_BYTES_PER_MS = 10_000
/** A deadline is counted from a server's running time that is at most this old. */
const TIME_AGE_MS_MAX = 1000
/** Allows for a server whose monotonic clock runs slower than the writer's. */
const CLOCK_RATE_MARGIN = 1.1

export interface RoundContents {
  readonly tableId: string
  /** Whole mutations, in the order in which they apply. */
  readonly cells: CellBatch
  /** For conditional mutations, one list each. */
  readonly conditions?: ReadonlyArray<readonly CellCondition[]> | undefined
  readonly action?: RowAction | undefined
  readonly authorizations?: readonly Buffer[] | undefined
  readonly guard?: readonly Condition[] | undefined
  /** Gives each request a deadline, so that `lapse` can be used. */
  readonly lapses?: boolean | undefined
}

export const enum Outcome {
  NotWritten = 0,
  /** Some attempt may have been applied, and none has brought an answer. */
  Unknown = 1,
  Written = 2,
  Rejected = 3,
}

type Part = readonly [location: TabletLocation, mutations: number[]]

type TabletReply = ReturnType<typeof write.response.decode>[number]

/**
 * One numbered group of mutations on its way to the tablets. However often it is sent, each applies at most once.
 *
 * This is the writer's half of the argument in src/tablet/writer-memory.ts: the round keeps its number for good, and
 * keeps its epoch for as long as any of its mutations is in doubt.
 */
export class Round {
  /** The first cell of each mutation, and last the number of cells. */
  readonly starts: readonly number[]
  /** An `Outcome` for each mutation. */
  readonly outcomes: Uint8Array
  readonly rejections: Rejection[] = []
  readonly totals: Total[] = []
  readonly contents: RoundContents
  hasMetHeldRow = false
  /** Called when one server has answered while others have not. */
  onProgress: (() => void) | undefined
  readonly #locator: WriteLocator
  readonly #ids: WriterIds
  #number: RoundNumber | undefined
  #epoch: number | undefined
  #isEpochOutdated = false
  #requests = 0
  #doublings = 0
  /** By this process's monotonic clock, when every deadline given so far has passed on its server. */
  #lapsesAt = 0

  constructor(locator: WriteLocator, ids: WriterIds, contents: RoundContents) {
    this.#locator = locator
    this.#ids = ids
    this.contents = contents
    this.starts = mutationStarts(contents.cells)
    this.outcomes = new Uint8Array(this.starts.length - 1)
  }

  get isInDoubt(): boolean {
    return this.outcomes.includes(Outcome.Unknown)
  }

  /** Sends what has no outcome yet, and resolves if all then has one. After a transient error, call it again. */
  attempt(signal: AbortSignal | undefined, tableName?: string): Promise<void> {
    if (this.#number) return this.#attempt(signal, tableName)
    return this.#ids.begin(this.contents.tableId, signal, (number) => {
      this.#number = number
      return this.#attempt(signal, tableName)
    })
  }

  /** For a caller that will not attempt it again. The writer id is used again if that is safe. */
  abandon(): void {
    if (this.#number && !this.isInDoubt) this.#ids.settle(this.#number)
  }

  /**
   * For a caller that gives up. Once this resolves, no copy of the round can begin to take effect, and a read of one of
   * its rows waits for any that has begun. Such a read therefore settles a mutation that is in doubt for good.
   */
  async lapse(): Promise<void> {
    const { clock } = this.#locator.ports
    while (this.isInDoubt && clock.monotonic() < this.#lapsesAt) await sleep(clock, this.#lapsesAt - clock.monotonic())
  }

  async #attempt(signal: AbortSignal | undefined, tableName: string | undefined): Promise<void> {
    const locator = this.#locator
    if (this.#isEpochOutdated && !this.isInDoubt) {
      locator.ports.telemetry.probe('round takes a new epoch')
      this.#epoch = undefined
      this.#isEpochOutdated = false
    }
    const errors: unknown[] = []
    const byServer = groupBy(await this.#bin(signal), ([location]) => location.server)
    let unanswered = byServer.size
    await mapConcurrently([...byServer], SERVERS_AT_ONCE(locator.ports), async ([server, parts]) => {
      try {
        if (server) errors.push(...(await this.#send(server, parts, tableName, signal)))
        else await locator.explainUnhosted(parts[0]![0], signal)
      } catch (error) {
        for (const [location] of parts) locator.forget(location)
        errors.push(error)
      }
      if (--unanswered > 0) this.onProgress?.()
    })
    if (errors.length > 0) throw errors.find((error) => !isTransient(error)) ?? errors[0]
    this.#ids.settle(this.#number!)
  }

  /** A tablet takes its part for all that the round has left in its rows, so the bins must come from one view. */
  async #bin(signal: AbortSignal | undefined): Promise<Map<TabletLocation, number[]>> {
    const { tableId, cells } = this.contents
    const bins = new Map<TabletLocation, number[]>()
    const view = new LocationCache()
    for (let next = this.#fill(bins, view, 0); next < this.outcomes.length; next = this.#fill(bins, view, next + 1)) {
      const location = await this.#locator.locate(tableId, cells.field(this.starts[next]!, Slot.Row), signal)
      if (view.add(location) > 0)
        throw new MoraineError('NOT_SERVING', `The tablets of table ${tableId} are being reshaped`)
      bins.set(location, [next])
    }
    return bins
  }

  /** Bins mutations until one's tablet is not in the view, and returns that one. */
  #fill(bins: Map<TabletLocation, number[]>, view: LocationCache, from: number): number {
    const { outcomes, starts, contents } = this
    let last: TabletLocation | undefined
    let bin: number[] | undefined
    for (let mutation = from; mutation < outcomes.length; mutation++) {
      if (outcomes[mutation]! >= Outcome.Written) continue
      const location = view.findCell(contents.cells, starts[mutation]!)
      if (!location) return mutation
      if (location !== last) bin = bins.get(location)
      last = location
      bin!.push(mutation)
    }
    return outcomes.length
  }

  async #send(
    server: string,
    parts: readonly Part[],
    tableName: string | undefined,
    signal: AbortSignal | undefined,
  ): Promise<unknown[]> {
    const { times } = this.#locator
    const ageMsMax = this.contents.lapses ? TIME_AGE_MS_MAX : Number.POSITIVE_INFINITY
    const time = times.recent(server, ageMsMax) ?? (await times.ask(server, signal))
    this.#epoch ??= times.epoch
    // Marked first, so that a report made while the request is in flight is right too.
    const certain = parts.map(([, mutations]) =>
      this.#requests === 0 ? mutations : mutations.filter((mutation) => this.outcomes[mutation] === Outcome.NotWritten),
    )
    for (const mutations of certain) this.#mark(mutations, Outcome.Unknown)
    const reply = await this.#exchange(server, parts, time, tableName, signal).catch((error: unknown) => {
      if (leftNoTrace(error)) for (const mutations of certain) this.#mark(mutations, Outcome.NotWritten)
      throw error
    })
    return parts.flatMap((part, at) => this.#take(reply.value[at]!, part, certain[at]!) ?? [])
  }

  async #exchange(
    server: string,
    parts: readonly Part[],
    time: HeardTime,
    tableName: string | undefined,
    signal: AbortSignal | undefined,
  ): Promise<Message<readonly TabletReply[]>> {
    const { rpc } = this.#locator
    const { cells, conditions, action, authorizations, guard, lapses } = this.contents
    const round = { writer: this.#number!.writer, sequence: this.#number!.sequence, epoch: this.#epoch }
    const attempt = ++this.#requests
    const [location, first] = parts[0]!
    // The header of a traced request never repeats.
    const isPlain = !(conditions || action || guard || lapses || rpc.isTracing)
    if (isPlain && attempt === 1 && first.length === this.outcomes.length) {
      const options = { parts: [batchPieces(cells), roundPart(round)], signal }
      return rpc.exchange(publicSubject(server), writeTablet, headerFor(location, tableName), options)
    }
    const tablets = parts.map(([{ extent }, mutations]) => ({
      extent,
      conditions: conditions && mutations.map((mutation) => conditions[mutation]!),
    }))
    const encoded = parts.flatMap(([, mutations]) => [
      batchPieces(selectMutations(cells, this.starts, mutations)),
      encodeOrdinals(mutations),
    ])
    const deadline = lapses ? this.#deadlineAt(time) : undefined
    const request = { round, attempt, deadline, tableName, tablets, action, authorizations, guard }
    return rpc.exchange(publicSubject(server), write, request, { parts: encoded, signal })
  }

  /** Gives the tablet's error, if any. `certain` are the mutations that no earlier request can have applied. */
  #take(reply: TabletReply, [location, mutations]: Part, certain: readonly number[]): MoraineError | undefined {
    if ('rejections' in reply) {
      this.#mark(mutations, Outcome.Written)
      for (const rejection of reply.rejections) {
        this.outcomes[rejection.ordinal] = Outcome.Rejected
        this.rejections.push(rejection)
      }
      for (const total of reply.totals ?? []) this.totals.push(total)
      return undefined
    }
    const error = fromFailure(reply.error)
    if (leftNoTrace(error)) this.#mark(certain, Outcome.NotWritten)
    if (error.code !== 'BUSY') this.#locator.forget(location)
    const { reason } = reply
    if (reason === 'held row') this.hasMetHeldRow = true
    else if (reason) this.#locator.times.forget(location.server!)
    if (reason === 'deadline') this.#doublings = Math.min(DOUBLINGS_MAX, this.#doublings + 1)
    if (reason !== 'epoch') return error
    this.#isEpochOutdated = true
    return certain.length < mutations.length ? new MoraineError('OUTCOME_UNKNOWN', error.message) : error
  }

  /** The server's clock had reached `runningMs` by `heardAt`, so the deadline passes there no later than `#lapsesAt`. */
  #deadlineAt({ runningMs, heardAt }: HeardTime): number {
    const graceMs = GRACE_MS * 2 ** this.#doublings + this.contents.cells.bytes.length / SLOWEST_BYTES_PER_MS
    const aheadMs = Math.ceil(this.#locator.ports.clock.monotonic() - heardAt + graceMs)
    this.#lapsesAt = Math.max(this.#lapsesAt, heardAt + aheadMs * CLOCK_RATE_MARGIN)
    return runningMs + aheadMs
  }

  #mark(mutations: readonly number[], outcome: Outcome): void {
    for (const mutation of mutations) this.outcomes[mutation] = outcome
  }
}

type TabletHeader = ReturnType<typeof writeTablet.request.decode>

/** A request that is the same object as before need not be encoded again. */
const headers: WeakMap<TabletLocation, TabletHeader> = new WeakMap()

function headerFor(location: TabletLocation, tableName: string | undefined): TabletHeader {
  const known = headers.get(location)
  if (known && known.tableName === tableName) return known
  const header: TabletHeader = { tableName, tablets: [{ extent: location.extent }] }
  headers.set(location, header)
  return header
}

function leftNoTrace(error: unknown): boolean {
  return isRefusal(error) || !(isTransient(error) || hasCode(error, 'ABORTED', 'CLOSED', 'INTERNAL', 'OUTCOME_UNKNOWN'))
}

function encodeOrdinals(mutations: readonly number[]): Buffer {
  const bytes = Buffer.allocUnsafe(mutations.length * 4)
  const view = viewOf(bytes)
  for (let at = 0; at < mutations.length; at++) view.setUint32(at * 4, mutations[at]!)
  return bytes
}
