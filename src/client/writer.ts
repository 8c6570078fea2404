import type { Actor } from 'xstate'
import { type Deferred, deferred } from '../base/async.js'
import { checkMethods, ENDING, promised } from '../base/call-checks.js'
import { MoraineError, toMoraineError } from '../base/errors.js'
import { type Mutation, mutation } from '../data/mutation.js'
import { startActor } from '../platform/actor-runtime.js'
import type { Connection } from './connection.js'
import type { NamedTable } from './table-ids.js'
import { WriteError } from './write-error.js'
import type { WriteQueue } from './write-queue.js'
import { writerMachine } from './writer-machine.js'
import { type WriterOptions, writerLimits } from './writer-options.js'

const ACCEPTED: Promise<void> = Promise.resolve()

function isEmptyReport(error: MoraineError): boolean {
  return error instanceof WriteError && error.notWritten.length + error.unknown.length + error.rejectedCount === 0
}

/** Writes mutations in batches, in order, and each exactly once. A mutation is durable once `flush` or `close` resolves. */
export class Writer implements AsyncDisposable {
  readonly #queue: WriteQueue
  readonly #actor: Actor<typeof writerMachine>
  readonly #memoryBytes: number
  readonly #batchBytes: number
  readonly #onSettled: () => void
  #progress: Deferred<void> = deferred()
  #error: MoraineError | undefined
  #closing = false
  #flushes = 0
  /** Whether a call has ever overlapped a flush. The writer then cannot know whose rejections a flush has reported. */
  #isShared = false
  #hasReported = false

  /** @internal `onSettled` is called once the writer has nothing left to write, and no failure that nobody has heard. */
  constructor(connection: Connection, table: NamedTable, options: WriterOptions, onSettled: () => void) {
    connection.requireOpen()
    this.#onSettled = onSettled
    const limits = writerLimits(options, connection.timeoutMs)
    this.#memoryBytes = limits.memoryBytes
    this.#batchBytes = limits.batchBytes
    let stopListening: (() => void) | undefined
    const end = (error: unknown): void => {
      this.#error = error === undefined ? undefined : toMoraineError(error)
      stopListening?.()
      if (!this.#error || isEmptyReport(this.#error)) onSettled()
      this.#advance()
    }
    this.#actor = startActor(
      connection.ports.clock,
      writerMachine,
      { db: connection, table: table.name, named: table, ...limits, onRound: () => this.#advance() },
      {
        onError: end,
        // Rejections are left for `flush` to report.
        onDone: (actor) => end(actor.getSnapshot().context.error),
      },
    )
    this.#queue = this.#actor.getSnapshot().context.queue
    this.#actor.on('written', () => this.#advance())
    stopListening = connection.onEnd(options.signal, (reason) => this.#actor.send({ type: 'abort', reason }))
  }

  /** How many mutations are durable. */
  get written(): number {
    return this.#queue.written
  }

  /** The memory that unacknowledged mutations take up. */
  get pendingBytes(): number {
    return this.#queue.memoryBytes
  }

  /** Copies the mutation at once. Await the result: that is what holds a fast producer back. */
  add(mutation: Mutation): Promise<void> {
    const queue = this.#queue
    const wasEmpty = queue.openBytes === 0
    try {
      this.#throwIfFailed()
      if (this.#closing) throw new MoraineError('CLOSED', 'The writer is closed')
      if (this.#flushes > 0) this.#isShared = true
      this.#leaveReportBehind()
      queue.add(mutation)
    } catch (error) {
      return Promise.reject(error)
    }
    if (wasEmpty && !this.#isTimed()) this.#actor.send({ type: 'started' })
    // Batches that the latency timer seals count toward the limit too.
    if (queue.openBytes < this.#batchBytes && queue.memoryBytes < this.#memoryBytes) return ACCEPTED
    // A sender that is at work finds the batch by itself.
    if (queue.waitingBatches > 0) queue.seal()
    else this.#actor.send({ type: 'flush' })
    return this.#makeRoom()
  }

  /** Resolves once every mutation added so far is durable. Fails with a `WriteError` that says which are not. */
  async flush(): Promise<void> {
    if (this.#flushes++ > 0) this.#isShared = true
    await this.send().finally(() => this.#flushes--)
    const { rejections } = this.#queue
    if (!rejections) return
    this.#hasReported = true
    throw new WriteError(rejections)
  }

  /** @internal Like `flush`, but it leaves rejections for that to report. */
  send(): Promise<void> {
    const queue = this.#queue
    // The timer would keep a finished program running.
    if (queue.openBytes > 0 || this.#isTimed()) this.#actor.send({ type: 'flush' })
    const batches = queue.settledBatches + queue.waitingBatches
    return this.#until(() => queue.settledBatches >= batches)
  }

  /** Flushes, and takes no more. */
  async close(): Promise<void> {
    const wasOpen = !this.#closing && !this.#error
    this.#closing = true
    this.#leaveReportBehind()
    const flushed = this.flush()
    if (wasOpen) this.#actor.send({ type: 'close' })
    await flushed
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close()
  }

  /** A lone caller that has heard of its rejections and goes on is not told of them again. */
  #leaveReportBehind(): void {
    if (!this.#hasReported || this.#isShared) return
    this.#hasReported = false
    this.#queue.clearRejections()
  }

  /** The timer may be that of an earlier batch, and then only fires sooner. */
  #isTimed(): boolean {
    return this.#actor.getSnapshot().matches({ open: { buffer: 'filling' } })
  }

  async #makeRoom(): Promise<void> {
    // A loop of adds would otherwise never let the event loop deliver the replies.
    await this.#queue.connection.ports.clock.yield()
    await this.#until(
      () => this.#queue.memoryBytes + this.#batchBytes <= this.#memoryBytes || this.#queue.waitingBatches === 0,
    )
  }

  async #until(reached: () => boolean): Promise<void> {
    while (!this.#error && !reached()) await this.#progress.promise
    this.#throwIfFailed()
  }

  #throwIfFailed(): void {
    if (!this.#error) return
    this.#onSettled()
    throw this.#error
  }

  #advance(): void {
    this.#progress.resolve()
    this.#progress = deferred()
  }
}

checkMethods('writer', Writer.prototype, { add: promised({ mutation }), flush: ENDING, close: ENDING })
