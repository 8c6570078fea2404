import { Limiter } from '../base/async.js'
import { checkMethods, promised } from '../base/call-checks.js'
import { sumOf } from '../base/collections.js'
import { invalidArgument, MoraineError, toMoraineError } from '../base/errors.js'
import * as is from '../base/value-checks.js'
import { BatchBuilder } from '../data/batch-builder.js'
import { type BytesLike, copyBytes } from '../data/bytes.js'
import type { CellBatch } from '../data/cell-batch.js'
import type { CellCondition } from '../protocol/data-calls.js'
import { Outcome, type Round } from '../routing/round.js'
import { ConditionalMutation } from './conditional-mutation.js'
import type { CallOptions, Connection } from './connection.js'
import { callOptions } from './option-checks.js'
import { NamedTable } from './table-ids.js'
import { TableRound } from './table-round.js'
import type { ConstraintViolation } from './write-error.js'
import { packMutation } from './write-queue.js'

export interface ConditionalWriterOptions {
  /** What the conditions may see. Default: all that the user has. */
  readonly authorizations?: readonly BytesLike[] | undefined
  /** How long a batch may go on failing. Default: the database's. */
  readonly timeoutMs?: number | undefined
}

export interface ConditionalResult {
  /** `rejected`: a condition does not hold. `invisible`: one has a label that the writer cannot see. */
  readonly status: 'accepted' | 'rejected' | 'invisible' | 'violated'
  /** With `violated`: the constraints that refused it. */
  readonly violations?: readonly ConstraintViolation[] | undefined
}

type Verdict = ConditionalResult | { readonly status: 'notWritten' | 'unknown' }

/** Its code is that of the cause. */
export class ConditionalWriteError extends MoraineError {
  override readonly name: string = 'ConditionalWriteError'
  /** One for each mutation. An `unknown` one was sent without an answer. A read of its row now settles it for good. */
  readonly results: readonly Verdict[]

  /** @internal */
  constructor(results: readonly Verdict[], cause: MoraineError) {
    const unknown = results.filter(({ status }) => status === 'unknown').length
    super(cause.code, unknown > 0 ? `${cause.message} (mutations: ${unknown} of unknown outcome)` : cause.message, {
      cause,
    })
    this.results = results
  }
}

interface Batch {
  readonly cells: CellBatch
  readonly conditions: ReadonlyArray<readonly CellCondition[]>
}

/** A tablet holds a batch's rows while it checks them. */
const BATCH_MUTATIONS_MAX = 500
const BATCH_BYTES: number = 2 ** 20
/** Each takes up a place in its tablets' memory of writers. */
const BATCHES_AT_ONCE = 32

/** Checks and applies each mutation as one step. A resend after a fail-over gets the first answer. It holds nothing open. */
export class ConditionalWriter {
  readonly #connection: Connection
  readonly #table: string
  readonly #authorizations: readonly Buffer[] | undefined
  readonly #timeoutMs: number
  readonly #turns = new Limiter(BATCHES_AT_ONCE)

  /** @internal */
  constructor(connection: Connection, table: string, options: ConditionalWriterOptions) {
    connection.requireOpen()
    this.#connection = connection
    this.#table = table
    this.#authorizations = options.authorizations?.map(copyBytes)
    this.#timeoutMs = options.timeoutMs ?? connection.timeoutMs
  }

  /** An accepted mutation is durable. */
  async write(mutation: ConditionalMutation, options?: CallOptions): Promise<ConditionalResult> {
    return (await this.writeAll([mutation], options))[0]!
  }

  /** One result for each. Mutations of one row are decided in order, and each sees those before it. */
  async writeAll(mutations: readonly ConditionalMutation[], options: CallOptions = {}): Promise<ConditionalResult[]> {
    const connection = this.#connection
    const batches = toBatches(mutations)
    const table = new NamedTable(connection.tableIds, this.#table)
    const patience = { signal: options.signal, timeoutMs: this.#timeoutMs }
    const rounds = batches.map(
      (batch) =>
        new TableRound(connection, table, () => ({ ...batch, authorizations: this.#authorizations, lapses: true })),
    )
    const verdicts = (): Verdict[] => batches.flatMap((batch, at) => verdictsOf(batch, rounds[at]!.round))
    try {
      for (const round of rounds)
        await this.#turns.run(() => connection.persist((signal) => round.attempt(signal), patience))
    } catch (error) {
      for (const { round } of rounds) await round?.lapse()
      throw new ConditionalWriteError(verdicts(), toMoraineError(error))
    }
    return verdicts() as ConditionalResult[]
  }
}

const conditional = is.instanceOf('a ConditionalMutation', ConditionalMutation)

checkMethods('conditionalWriter', ConditionalWriter.prototype, {
  write: promised({ mutation: conditional, options: callOptions }),
  writeAll: promised({ mutations: is.listOf(conditional), options: callOptions }),
})

function toBatches(mutations: readonly ConditionalMutation[]): Batch[] {
  const batches: Batch[] = []
  for (let next = 0; next < mutations.length; ) {
    const builder = new BatchBuilder(1024, 16)
    const conditions: Array<readonly CellCondition[]> = []
    let expectedBytes = 0
    do {
      const mutation = mutations[next++]
      if (!(mutation instanceof ConditionalMutation) || mutation.conditions.length === 0)
        throw invalidArgument('A conditional write needs a ConditionalMutation with at least one condition')
      packMutation(mutation, builder)
      conditions.push([...mutation.conditions])
      expectedBytes += sumOf(mutation.conditions, ({ value }) => value?.length ?? 0)
    } while (
      next < mutations.length &&
      conditions.length < BATCH_MUTATIONS_MAX &&
      builder.sizeBytes + expectedBytes < BATCH_BYTES
    )
    batches.push({ cells: builder.build(), conditions })
  }
  return batches
}

function verdictsOf({ conditions }: Batch, round: Round | undefined): Verdict[] {
  const verdicts = conditions.map((_, at): Verdict => {
    const outcome = round?.outcomes[at]
    return { status: outcome === Outcome.Written ? 'accepted' : outcome === Outcome.Unknown ? 'unknown' : 'notWritten' }
  })
  for (const { ordinal, ...verdict } of round?.rejections ?? []) verdicts[ordinal] = verdict
  return verdicts
}
