import { MoraineError } from '../base/errors.js'
import { BatchBuilder } from '../data/batch-builder.js'
import { type CellBatch, Slot } from '../data/cell-batch.js'
import { Mutation } from '../data/mutation.js'
import { mutationStarts } from '../data/mutation-starts.js'
import { MUTATION_BYTES_MAX } from '../protocol/data-calls.js'
import { describeTable } from '../protocol/directory-calls.js'
import { Outcome, Round } from '../routing/round.js'
import type { Connection } from './connection.js'
import type { RejectedMutation, WriteReport } from './write-error.js'

const REJECTED_LISTED_MAX = 1000
const INDEX_BYTES_PER_CELL: number = Slot.Count * 4

function memoryOf(cells: number, payloadBytes: number): number {
  return payloadBytes + cells * INDEX_BYTES_PER_CELL
}

/** A writer's mutations, packed as they are added, from then until their tablets have answered. */
export class WriteQueue {
  readonly connection: Connection
  readonly #table: string
  #tableId: string | undefined
  #open = new BatchBuilder()
  /** Each becomes one round. The first may be under way. */
  readonly #sealed: CellBatch[] = []
  #sealedBytes = 0
  #round: Round | undefined
  #settledRounds = 0
  #written = 0
  #rejected: RejectedMutation[] = []
  #rejectedCount = 0

  constructor(connection: Connection, table: string) {
    this.connection = connection
    this.#table = table
  }

  get openBytes(): number {
    return memoryOf(this.#open.count, this.#open.sizeBytes)
  }

  get memoryBytes(): number {
    return this.#sealedBytes + this.openBytes
  }

  get settledRounds(): number {
    return this.#settledRounds
  }

  get waitingRounds(): number {
    return this.#sealed.length
  }

  /** Copies the mutation. If it throws, the queue is as it was. */
  add(mutation: Mutation): void {
    const open = this.#open
    const { count, sizeBytes } = open
    mutation.packInto(open)
    const bytes = open.sizeBytes - sizeBytes
    if (bytes <= MUTATION_BYTES_MAX) return
    open.truncate(count)
    throw new MoraineError(
      'TOO_LARGE',
      `The mutation has ${bytes} bytes of keys and values; the limit is ${MUTATION_BYTES_MAX}`,
    )
  }

  /** Makes a round of what has been added since the last one. */
  seal(): void {
    const { count, sizeBytes } = this.#open
    if (count === 0) return
    this.#sealed.push(this.#open.build())
    this.#sealedBytes += memoryOf(count, sizeBytes)
    // The next round is likely to be much like this one.
    this.#open = new BatchBuilder(Math.min(sizeBytes, 2 ** 22) + 1024, Math.min(count, 2 ** 16) + 16)
  }

  /** One attempt at the oldest round. */
  async send(signal: AbortSignal): Promise<void> {
    const { router, writerIds } = this.connection
    // A writer stays with the table that it first found, even if the name passes to another.
    this.#tableId ??= (await router.askDirectory(describeTable, { name: this.#table }, signal)).id
    const cells = this.#sealed[0]!
    this.#round ??= new Round(router, writerIds, { tableId: this.#tableId, cells })
    const round = this.#round
    await round.attempt(signal)
    if (signal.aborted) return
    this.#tally(round)
    this.#round = undefined
    this.#sealed.shift()
    this.#sealedBytes -= memoryOf(cells.count, cells.bytes.length)
    this.#settledRounds++
  }

  /** The mutations that constraints have refused since the last report, if any. */
  takeRejections(): WriteReport | undefined {
    return this.#rejectedCount > 0 ? this.#report([], []) : undefined
  }

  /** Gives up on all that is left. */
  abandon(): WriteReport {
    this.seal()
    const notWritten: Mutation[] = []
    const unknown: Mutation[] = []
    if (this.#round) this.#tally(this.#round)
    for (const [at, cells] of this.#sealed.splice(0).entries()) {
      const starts = mutationStarts(cells)
      for (let mutation = 0; mutation < starts.length - 1; mutation++) {
        const outcome = (at === 0 ? this.#round?.outcomes[mutation] : undefined) ?? Outcome.NotWritten
        if (outcome >= Outcome.Written) continue
        const list = outcome === Outcome.Unknown ? unknown : notWritten
        list.push(Mutation.unpack(cells, starts[mutation]!, starts[mutation + 1]!))
      }
    }
    return this.#report(notWritten, unknown)
  }

  #tally({ outcomes, rejections, starts, contents }: Round): void {
    for (const outcome of outcomes) if (outcome === Outcome.Written) this.#written++
    this.#rejectedCount += rejections.length
    for (const { ordinal, violations = [] } of rejections.slice(0, REJECTED_LISTED_MAX - this.#rejected.length)) {
      this.#rejected.push({
        mutation: Mutation.unpack(contents.cells, starts[ordinal]!, starts[ordinal + 1]!),
        violations,
      })
    }
  }

  #report(notWritten: Mutation[], unknown: Mutation[]): WriteReport {
    const report = {
      written: this.#written,
      rejected: this.#rejected,
      rejectedCount: this.#rejectedCount,
      notWritten,
      unknown,
    }
    this.#rejected = []
    this.#rejectedCount = 0
    return report
  }
}
