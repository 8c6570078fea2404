import { type Deferred, deferred } from '../base/async.js'
import { sumOf } from '../base/collections.js'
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
import { type Delivery, type Packer, ROUND_BYTES, type RoundKind, SharedRounds } from './shared-rounds.js'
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
  readonly #plain = new Map<string, SharedRounds>()
  readonly #actions = new Map<string, SharedRounds>()
  #pendingBytes = 0
  #drained: Deferred<void> | undefined

  constructor(connection: Connection) {
    this.#connection = connection
  }

  /** Resolves when no call is under way. */
  async drained(): Promise<void> {
    if (this.#pendingBytes === 0) return
    this.#drained ??= deferred()
    await this.#drained.promise
  }

  async write(table: string, given: Mutation | readonly Mutation[], signal: AbortSignal | undefined): Promise<void> {
    if (!(given instanceof Mutation)) return this.#writeAll(table, pack(given), signal)
    const delivery = await this.#send(table, PLAIN, packerOf(given), signal)
    if (delivery) throwIfFailed([delivery])
  }

  async increment(
    table: string,
    { row, family, qualifier }: Counter,
    amount: number | bigint,
    { visibility, authorizations, signal }: IncrementOptions,
  ): Promise<number | bigint> {
    const kind = {
      action: typeof amount === 'bigint' ? 'add64' : 'add',
      authorizations: authorizations?.map(copyBytes),
    } as const
    const mutation = new Mutation(row).put(family, qualifier, String(amount), { visibility })
    const delivery = (await this.#send(table, kind, packerOf(mutation), signal))!
    throwIfFailed([{ ...delivery, error: delivery.error ?? incrementError(delivery) }])
    return typeof amount === 'bigint' ? BigInt(delivery.total!) : Number(delivery.total)
  }

  /** False if the row is too wide to delete at once. Nothing has then been deleted. */
  async deleteRow(table: string, row: BytesLike, { authorizations, signal }: DeleteRowOptions): Promise<boolean> {
    const kind = { action: 'deleteRow', authorizations: authorizations?.map(copyBytes) } as const
    const packer = packerOf(new Mutation(row).delete('', ''))
    // The first row of each round is never sent back, so this ends.
    for (;;) {
      const delivery = await this.#send(table, kind, packer, signal)
      const code = delivery && refusalOf(delivery)?.code
      if (delivery && code === undefined) throwIfFailed([delivery])
      if (code !== ActionRefusal.SendAgain) return code === undefined
    }
  }

  /** Sends the batches in order, and no more after one that fails. */
  async #writeAll(table: string, batches: readonly CellBatch[], signal: AbortSignal | undefined): Promise<void> {
    const bytes = sumOf(batches.slice(1), (cells) => memoryOf(cells.count, cells.bytes.length))
    const deliveries: Delivery[] = []
    this.#connection.requireOpen()
    this.#requireRoom()
    this.#pendingBytes += bytes
    for (const cells of batches) {
      const mutations = mutationStarts(cells).length - 1
      const packer: Packer = (builder) => {
        builder.addBatch(cells)
        return mutations
      }
      const hasFailed = deliveries.some(({ error }) => error)
      const delivery = hasFailed ? undefined : await this.#share(table, PLAIN, packer, signal)
      const outcomes = new Uint8Array(mutations).fill(hasFailed ? Outcome.NotWritten : Outcome.Written)
      deliveries.push(delivery ?? { cells, outcomes, rejections: new Map(), total: undefined, error: undefined })
    }
    this.#release(bytes)
    throwIfFailed(deliveries)
  }

  #send(table: string, kind: RoundKind, pack: Packer, signal: AbortSignal | undefined): Promise<Delivery | undefined> {
    this.#connection.requireOpen()
    this.#requireRoom()
    return this.#share(table, kind, pack, signal)
  }

  #share(table: string, kind: RoundKind, pack: Packer, signal: AbortSignal | undefined): Promise<Delivery | undefined> {
    let bytes = CALL_BYTES
    const sending = this.#roundsFor(table, kind).send((builder) => {
      const before = builder.sizeBytes
      const mutations = pack(builder)
      bytes += builder.sizeBytes - before
      return mutations
    }, signal)
    this.#pendingBytes += bytes
    void sending.then(() => this.#release(bytes))
    return sending
  }

  #requireRoom(): void {
    if (this.#pendingBytes < PENDING_BYTES_MAX) return
    throw new MoraineError(
      'BUSY',
      'Nothing was written, since over 1 GiB is waiting. Await each write, or use db.writer',
    )
  }

  #release(bytes: number): void {
    this.#pendingBytes -= bytes
    if (this.#pendingBytes > 0) return
    this.#drained?.resolve()
    this.#drained = undefined
  }

  #roundsFor(table: string, kind: RoundKind): SharedRounds {
    const all = kind === PLAIN ? this.#plain : this.#actions
    const key = kind === PLAIN ? table : JSON.stringify([kind.action, kind.authorizations, table])
    let rounds = all.get(key)
    if (!rounds) {
      for (const [other, each] of all) if (each.isIdle && all.size > IDLE_TABLES_MAX) all.delete(other)
      rounds = new SharedRounds(this.#connection, table, kind)
      all.set(key, rounds)
    }
    return rounds
  }
}

function packerOf(mutation: Mutation): Packer {
  if (mutation instanceof ConditionalMutation)
    throw invalidArgument('A ConditionalMutation needs a conditional writer: db.write would ignore its conditions')
  return (builder) => {
    packMutation(mutation, builder)
    return 1
  }
}

/** Copies all the mutations before any is sent, so that a bad one stops the call with nothing written. */
function pack(mutations: readonly Mutation[]): CellBatch[] {
  const batches: CellBatch[] = []
  let builder = new BatchBuilder()
  for (const mutation of mutations) {
    packerOf(mutation)(builder)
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

function throwIfFailed(deliveries: readonly Delivery[]): void {
  const cause = deliveries.find(({ error }) => error)?.error
  if (!cause && deliveries.every(({ rejections }) => rejections.size === 0)) return
  const rejected: RejectedMutation[] = []
  const notWritten: Mutation[] = []
  const unknown: Mutation[] = []
  let written = 0
  let rejectedCount = 0
  for (const { cells, outcomes, rejections } of deliveries) {
    const starts = mutationStarts(cells)
    for (const [mutation, outcome] of outcomes.entries()) {
      const unpack = (): Mutation => Mutation.unpack(cells, starts[mutation]!, starts[mutation + 1]!)
      if (outcome === Outcome.Written) written++
      else if (outcome !== Outcome.Rejected) (outcome === Outcome.Unknown ? unknown : notWritten).push(unpack())
      else if (rejectedCount++ < REJECTED_LISTED_MAX)
        rejected.push({ mutation: unpack(), violations: rejections.get(mutation)!.violations ?? [] })
    }
  }
  throw new WriteError({ written, rejected, rejectedCount, notWritten, unknown }, cause)
}
