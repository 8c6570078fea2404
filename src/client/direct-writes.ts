import { invalidArgument, MoraineError } from '../base/errors.js'
import { BatchBuilder } from '../data/batch-builder.js'
import { type BytesLike, copyBytes } from '../data/bytes.js'
import type { CellBatch } from '../data/cell-batch.js'
import { type CellOptions, Mutation } from '../data/mutation.js'
import { mutationStarts } from '../data/mutation-starts.js'
import { ActionRefusal } from '../protocol/data-calls.js'
import { Outcome } from '../routing/round.js'
import { memoryOf } from '../routing/round-size.js'
import { ConditionalMutation } from './conditional-mutation.js'
import type { CallOptions, Connection } from './connection.js'
import { type Delivery, ROUND_BYTES, type RoundKind, SharedRounds } from './shared-rounds.js'
import { type ConstraintViolation, REJECTED_LISTED_MAX, type RejectedMutation, WriteError } from './write-error.js'
import { packMutation } from './write-queue.js'

/** Only a program that does not await its writes gets here. */
const PENDING_BYTES_MAX: number = 1024 * 2 ** 20
/** The promises and the bookkeeping of one call. */
const CALL_BYTES = 1024
const IDLE_TABLES_MAX = 64
const PLAIN: RoundKind = {}

export interface DeleteRowOptions extends CallOptions {
  /** What the call may see. Default: all that the user has. */
  readonly authorizations?: readonly BytesLike[] | undefined
}

export interface IncrementOptions extends DeleteRowOptions {
  /** The exact label of the counter, which the caller must be able to see. Default: none. */
  readonly visibility?: CellOptions['visibility']
}

interface Counter {
  readonly row: BytesLike
  readonly family: BytesLike
  readonly qualifier: BytesLike
}

/** The writes of one connection that are each a call of their own, as opposed to those of a `Writer`. */
export class DirectWrites {
  readonly #connection: Connection
  readonly #rounds = new Map<string, SharedRounds>()
  readonly #calls = new Set<Promise<unknown>>()
  #pendingBytes = 0

  constructor(connection: Connection) {
    this.#connection = connection
  }

  /** Resolves when the calls made so far have ended, in whatever way. */
  async drained(): Promise<void> {
    await Promise.allSettled(this.#calls)
  }

  async write(table: string, mutations: readonly Mutation[], signal: AbortSignal | undefined): Promise<void> {
    await this.#deliver(table, PLAIN, pack(mutations), signal)
  }

  async increment(
    table: string,
    { row, family, qualifier }: Counter,
    amount: number | bigint,
    { visibility, authorizations, signal }: IncrementOptions,
  ): Promise<number | bigint> {
    const cells = pack([new Mutation(row).put(family, qualifier, String(amount), { visibility })])
    const action = typeof amount === 'bigint' ? 'add64' : 'add'
    const [delivery] = await this.#deliver(
      table,
      { action, authorizations: authorizations?.map(copyBytes) },
      cells,
      signal,
    )
    return typeof amount === 'bigint' ? BigInt(delivery!.total!) : Number(delivery!.total)
  }

  /** False if the row is too wide to delete at once. Nothing has then been deleted. */
  async deleteRow(table: string, row: BytesLike, { authorizations, signal }: DeleteRowOptions): Promise<boolean> {
    const kind = { action: 'deleteRow', authorizations: authorizations?.map(copyBytes) } as const
    const cells = pack([new Mutation(row).delete('', '')])
    // The first row of each round is never sent back, so this ends.
    for (;;) {
      const [delivery] = await this.#deliver(table, kind, cells, signal)
      const code = refusalOf(delivery!)?.code
      if (code !== ActionRefusal.SendAgain) return code === undefined
    }
  }

  async #deliver(
    table: string,
    kind: RoundKind,
    batches: readonly CellBatch[],
    signal: AbortSignal | undefined,
  ): Promise<Delivery[]> {
    this.#connection.requireOpen()
    const bytes = batches.reduce((sum, { count, bytes }) => sum + memoryOf(count, bytes.length), CALL_BYTES)
    if (this.#pendingBytes > 0 && this.#pendingBytes + bytes > PENDING_BYTES_MAX) {
      const full = new MoraineError('BUSY', 'Over 1 GiB of writes is waiting. Await each write, or use db.writer')
      throw failureOf(batches, [], full)
    }
    const sending = this.#sendInOrder(table, kind, batches, signal)
    this.#pendingBytes += bytes
    this.#calls.add(sending)
    const deliveries = await sending
    this.#calls.delete(sending)
    this.#pendingBytes -= bytes
    const last = deliveries.at(-1)
    if (last && refusalOf(last) && kind.action === 'deleteRow') return deliveries
    const error = last && (last.error ?? incrementError(last))
    if (error || deliveries.some(({ rejections }) => rejections.size > 0)) throw failureOf(batches, deliveries, error)
    return deliveries
  }

  /** Ends at the first batch that fails. */
  async #sendInOrder(
    table: string,
    kind: RoundKind,
    batches: readonly CellBatch[],
    signal: AbortSignal | undefined,
  ): Promise<Delivery[]> {
    const deliveries: Delivery[] = []
    for (const cells of batches) {
      deliveries.push(await this.#roundsFor(table, kind).send(cells, signal))
      if (deliveries.at(-1)!.error) break
    }
    return deliveries
  }

  #roundsFor(table: string, kind: RoundKind): SharedRounds {
    const labels = kind.authorizations?.map((each) => each.toString('hex'))
    const key = kind === PLAIN ? ` ${table}` : JSON.stringify([kind.action, labels, table])
    let rounds = this.#rounds.get(key)
    if (!rounds) {
      for (const [other, each] of this.#rounds)
        if (each.isIdle && this.#rounds.size > IDLE_TABLES_MAX) this.#rounds.delete(other)
      rounds = new SharedRounds(this.#connection, table, kind)
      this.#rounds.set(key, rounds)
    }
    return rounds
  }
}

/** Copies all the mutations before any is sent, so that a bad one stops the call with nothing written. */
function pack(mutations: readonly Mutation[]): CellBatch[] {
  const batches: CellBatch[] = []
  let builder = new BatchBuilder()
  for (const mutation of mutations) {
    if (mutation instanceof ConditionalMutation)
      throw invalidArgument('A ConditionalMutation needs a conditional writer: db.write would ignore its conditions')
    packMutation(mutation, builder)
    if (memoryOf(builder.count, builder.sizeBytes) < ROUND_BYTES) continue
    batches.push(builder.build())
    builder = new BatchBuilder()
  }
  return builder.count > 0 ? [...batches, builder.build()] : batches
}

/** Why the tablet refused an action, unless that was for a constraint or a label. */
function refusalOf({ rejections }: Delivery): ConstraintViolation | undefined {
  const rejection = rejections.get(0)
  return rejection?.status === 'rejected' ? rejection.violations?.[0] : undefined
}

function incrementError(delivery: Delivery): MoraineError | undefined {
  if (delivery.rejections.get(0)?.status === 'invisible')
    return new MoraineError('BAD_AUTHORIZATIONS', "The counter's label is beyond the caller's authorizations")
  const refusal = refusalOf(delivery)
  return refusal && invalidArgument(`Nothing was added. ${refusal.description}`)
}

/** The batches beyond `deliveries` were never sent. */
function failureOf(
  batches: readonly CellBatch[],
  deliveries: readonly Delivery[],
  cause: MoraineError | undefined,
): WriteError {
  const rejected: RejectedMutation[] = []
  const notWritten: Mutation[] = []
  const unknown: Mutation[] = []
  let written = 0
  let rejectedCount = 0
  for (const [at, cells] of batches.entries()) {
    const starts = mutationStarts(cells)
    for (let mutation = 0; mutation < starts.length - 1; mutation++) {
      const outcome = deliveries[at]?.outcomes[mutation] ?? Outcome.NotWritten
      const unpack = (): Mutation => Mutation.unpack(cells, starts[mutation]!, starts[mutation + 1]!)
      if (outcome === Outcome.Written) written++
      else if (outcome !== Outcome.Rejected) (outcome === Outcome.Unknown ? unknown : notWritten).push(unpack())
      else if (rejectedCount++ < REJECTED_LISTED_MAX)
        rejected.push({ mutation: unpack(), violations: deliveries[at]!.rejections.get(mutation)!.violations ?? [] })
    }
  }
  return new WriteError({ written, rejected, rejectedCount, notWritten, unknown }, cause)
}
