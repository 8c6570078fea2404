import { mapConcurrently } from '../base/async.js'
import { fromFailure } from '../base/codec.js'
import { groupBy } from '../base/collections.js'
import { hasCode, isRefusal, isTransient, MoraineError } from '../base/errors.js'
import { batchPieces } from '../data/batch-codec.js'
import { viewOf } from '../data/bytes.js'
import { type CellBatch, Slot } from '../data/cell-batch.js'
import { mutationStarts, selectMutations } from '../data/mutation-starts.js'
import type { Rejection, RoundId } from '../metadata/writer-memory.js'
import type { Condition } from '../platform/ports.js'
import { type CellCondition, write } from '../protocol/data-calls.js'
import { publicSubject } from '../protocol/subjects.js'
import { LocationCache, type TabletLocation } from './location-cache.js'
import type { Locator } from './locator.js'
import type { WriterIds } from './writer-ids.js'

const SERVERS_AT_ONCE = 32

export interface RoundContents {
  readonly tableId: string
  /** Whole mutations, in the order in which they apply. */
  readonly cells: CellBatch
  /** For conditional mutations, one list each. */
  readonly conditions?: ReadonlyArray<readonly CellCondition[]> | undefined
  readonly authorizations?: readonly Buffer[] | undefined
  readonly guard?: readonly Condition[] | undefined
}

export const enum Outcome {
  NotWritten = 0,
  /** Some attempt may have been applied, and none has brought an answer. */
  Unknown = 1,
  Written = 2,
  Rejected = 3,
}

type Part = readonly [location: TabletLocation, mutations: number[]]

/** One numbered group of mutations on its way to the tablets. However often it is sent, each applies at most once. */
export class Round {
  /** The first cell of each mutation, and last the number of cells. */
  readonly starts: readonly number[]
  /** An `Outcome` for each mutation. */
  readonly outcomes: Uint8Array
  readonly rejections: Rejection[] = []
  readonly contents: RoundContents
  readonly #locator: Locator
  readonly #ids: WriterIds
  readonly #id: RoundId
  #attempts = 0
  #requests = 0

  constructor(locator: Locator, ids: WriterIds, contents: RoundContents) {
    this.#locator = locator
    this.#ids = ids
    this.#id = ids.begin()
    this.contents = contents
    this.starts = mutationStarts(contents.cells)
    this.outcomes = new Uint8Array(this.starts.length - 1)
  }

  /** Sends what has no outcome yet, and resolves if all then has one. After a transient error, call it again. */
  async attempt(signal: AbortSignal | undefined, tableName?: string): Promise<void> {
    this.#attempts++
    const errors: unknown[] = []
    const byServer = groupBy(await this.#bin(signal), ([location]) => location.server)
    await mapConcurrently([...byServer], SERVERS_AT_ONCE, async ([server, parts]) => {
      try {
        if (server) errors.push(...(await this.#send(server, parts, tableName, signal)))
        else await this.#locator.explainUnhosted(parts[0]![0], signal)
      } catch (error) {
        for (const [location] of parts) this.#locator.forget(location)
        errors.push(error)
      }
    })
    if (errors.length > 0) throw errors.find((error) => !isTransient(error)) ?? errors[0]
    this.#ids.settle(this.#id)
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
    const { cells, conditions, authorizations, guard } = this.contents
    const tablets = parts.map(([{ extent }, mutations]) => ({
      extent,
      conditions: conditions && mutations.map((mutation) => conditions[mutation]!),
    }))
    const encoded = parts.flatMap(([, mutations]) => [
      batchPieces(selectMutations(cells, this.starts, mutations)),
      encodeOrdinals(mutations),
    ])
    const isFirst = this.#attempts === 1
    // Marked first, so that a report made while the request is in flight is right too.
    const certain = parts.map(([, mutations]) =>
      isFirst ? mutations : mutations.filter((mutation) => this.outcomes[mutation] === Outcome.NotWritten),
    )
    for (const mutations of certain) this.#mark(mutations, Outcome.Unknown)
    const request = { round: this.#id, attempt: ++this.#requests, tableName, tablets, authorizations, guard }
    const reply = await this.#locator.rpc
      .exchange(publicSubject(server), write, request, { parts: encoded, signal })
      .catch((error: unknown) => {
        if (leftNoTrace(error)) for (const mutations of certain) this.#mark(mutations, Outcome.NotWritten)
        throw error
      })

    return parts.flatMap(([location, mutations], at) => {
      const outcome = reply.value[at]!
      if ('rejections' in outcome) {
        this.#mark(mutations, Outcome.Written)
        this.#mark(
          outcome.rejections.map((rejection) => rejection.ordinal),
          Outcome.Rejected,
        )
        for (const rejection of outcome.rejections) this.rejections.push(rejection)
        return []
      }
      const error = fromFailure(outcome.error)
      if (leftNoTrace(error)) this.#mark(certain[at]!, Outcome.NotWritten)
      if (error.code !== 'BUSY') this.#locator.forget(location)
      return [error]
    })
  }

  #mark(mutations: readonly number[], outcome: Outcome): void {
    for (const mutation of mutations) this.outcomes[mutation] = outcome
  }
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
