import { invalidArgument, MoraineError } from '../base/errors.js'
import { BatchBuilder } from '../data/batch-builder.js'
import type { CellBatch } from '../data/cell-batch.js'
import { Mutation } from '../data/mutation.js'
import { mutationStarts } from '../data/mutation-starts.js'
import { MUTATION_BYTES_MAX } from '../protocol/data-calls.js'
import { Outcome, type Round } from '../routing/round.js'
import { cellsInRound, memoryOf } from '../routing/round-size.js'
import { ConditionalMutation } from './conditional-mutation.js'
import type { Connection } from './connection.js'
import type { NamedTable } from './table-ids.js'
import { TableRound } from './table-round.js'
import { REJECTED_LISTED_MAX, type RejectedMutation, type WriteReport } from './write-error.js'

const SPARE_BYTES_MAX: number = 4 * 1024 * 1024

interface Sealed {
  /** Those that are not settled. */
  cells: CellBatch
  readonly memoryBytes: number
  /** Undefined once a rejected mutation has been handed on, which shares its memory. */
  builder: BatchBuilder | undefined
}

/** Copies the mutation. If it throws, the builder is as it was. */
export function packMutation(mutation: Mutation, builder: BatchBuilder): void {
  if (!(mutation instanceof Mutation)) throw invalidArgument('add takes a Mutation')
  const { count, sizeBytes } = builder
  mutation.packInto(builder)
  const bytes = builder.sizeBytes - sizeBytes
  if (bytes <= MUTATION_BYTES_MAX) return
  builder.truncate(count)
  throw new MoraineError(
    'TOO_LARGE',
    `The mutation has ${bytes} bytes of keys and values; the limit is ${MUTATION_BYTES_MAX}`,
  )
}

/** A writer's mutations, packed as they are added, from then until their tablets have answered. */
export class WriteQueue {
  readonly connection: Connection
  readonly #table: NamedTable
  #open = new BatchBuilder()
  /** That of a settled batch. Buffers that die after waiting in a queue bring on collections of the whole heap. */
  #spare: BatchBuilder | undefined
  /** A round takes the cells of the first, or as many as its servers can take at once. */
  readonly #sealed: Sealed[] = []
  #sealedBytes = 0
  #sending: TableRound | undefined
  #settledBatches = 0
  #written = 0
  #rejected: RejectedMutation[] = []
  #rejectedCount = 0

  constructor(connection: Connection, table: NamedTable) {
    this.connection = connection
    this.#table = table
  }

  get openBytes(): number {
    return memoryOf(this.#open.count, this.#open.sizeBytes)
  }

  get memoryBytes(): number {
    return this.#sealedBytes + this.openBytes
  }

  get written(): number {
    return this.#written
  }

  get settledBatches(): number {
    return this.#settledBatches
  }

  get waitingBatches(): number {
    return this.#sealed.length
  }

  /** Copies the mutation. If it throws, the queue is as it was. */
  add(mutation: Mutation): void {
    if (mutation instanceof ConditionalMutation)
      throw invalidArgument('A ConditionalMutation needs a conditional writer: this one would ignore its conditions')
    packMutation(mutation, this.#open)
  }

  /** Makes a batch of what has been added since the last one. */
  seal(): void {
    const { count, sizeBytes } = this.#open
    if (count === 0) return
    this.#sealed.push({ cells: this.#open.build(), memoryBytes: memoryOf(count, sizeBytes), builder: this.#open })
    this.#sealedBytes += memoryOf(count, sizeBytes)
    // The next batch is likely to be much like this one.
    this.#open = this.#spare ?? new BatchBuilder(Math.min(sizeBytes, 2 ** 22) + 1024, Math.min(count, 2 ** 16) + 16)
    this.#spare = undefined
  }

  /** One attempt at the oldest round. */
  async send(signal: AbortSignal): Promise<void> {
    const { connection } = this
    const batch = this.#sealed[0]!
    this.#sending ??= new TableRound(connection, this.#table, async (tableId, each) => {
      const count = await cellsInRound(connection.router, tableId, batch.cells, each)
      return { cells: count === batch.cells.count ? batch.cells : batch.cells.slice(0, count) }
    })
    const round = await this.#sending.attempt(signal)
    if (signal.aborted) return
    this.#tally(round)
    this.#sending = undefined
    if (round.rejections.length > 0) batch.builder = undefined
    batch.cells = batch.cells.slice(round.contents.cells.count)
    if (batch.cells.count > 0) return
    this.#sealed.shift()
    this.#sealedBytes -= batch.memoryBytes
    this.#settledBatches++
    if (!batch.builder || batch.builder.capacityBytes > SPARE_BYTES_MAX) return
    batch.builder.truncate(0)
    this.#spare = batch.builder
  }

  /** The mutations that constraints have refused since they were last cleared, if any. */
  get rejections(): WriteReport | undefined {
    return this.#rejectedCount > 0 ? this.#report([], []) : undefined
  }

  clearRejections(): void {
    this.#rejected = []
    this.#rejectedCount = 0
  }

  /** Gives up on all that is left. */
  abandon(): WriteReport {
    this.seal()
    const notWritten: Mutation[] = []
    const unknown: Mutation[] = []
    const round = this.#sending?.round
    if (round) this.#tally(round)
    this.#sealedBytes = 0
    for (const [at, { cells }] of this.#sealed.splice(0).entries()) {
      const starts = mutationStarts(cells)
      for (let mutation = 0; mutation < starts.length - 1; mutation++) {
        const outcome = (at === 0 ? round?.outcomes[mutation] : undefined) ?? Outcome.NotWritten
        if (outcome >= Outcome.Written) continue
        const list = outcome === Outcome.Unknown ? unknown : notWritten
        list.push(Mutation.unpack(cells, starts[mutation]!, starts[mutation + 1]!))
      }
    }
    return this.#report(notWritten, unknown)
  }

  #tally({ outcomes, rejections, starts, contents }: Round): void {
    for (let at = 0; at < outcomes.length; at++) if (outcomes[at] === Outcome.Written) this.#written++
    this.#rejectedCount += rejections.length
    for (const { ordinal, violations = [] } of rejections.slice(0, REJECTED_LISTED_MAX - this.#rejected.length)) {
      this.#rejected.push({
        mutation: Mutation.unpack(contents.cells, starts[ordinal]!, starts[ordinal + 1]!),
        violations,
      })
    }
  }

  #report(notWritten: Mutation[], unknown: Mutation[]): WriteReport {
    return {
      written: this.#written,
      rejected: [...this.#rejected],
      rejectedCount: this.#rejectedCount,
      notWritten,
      unknown,
    }
  }
}
