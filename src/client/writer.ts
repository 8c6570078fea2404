import type { Actor } from 'xstate'
import { type Deferred, deferred } from '../base/async.js'
import { invalidArgument, MoraineError, toMoraineError } from '../base/errors.js'
import { Mutation } from '../data/mutation.js'
import { startActor } from '../platform/actor-runtime.js'
import type { CallOptions, Connection } from './connection.js'
import { positiveOption } from './options.js'
import { WriteError } from './write-error.js'
import { WriteQueue } from './write-queue.js'
import { writerMachine } from './writer-machine.js'

export interface WriterOptions extends CallOptions {
  /** `add` waits while this much is unacknowledged. Default 32 MiB. */
  readonly memoryBytes?: number | undefined
  /** How much is sent at a time. Default 1 MiB; raise it for a table on many servers. At most 32 MiB. */
  readonly batchBytes?: number | undefined
  /** The longest that a mutation waits for others to join it. Default 100 ms. */
  readonly latencyMs?: number | undefined
  /** How long one batch may go on failing. Default: the database's. */
  readonly timeoutMs?: number | undefined
}

const MIB: number = 2 ** 20
const BATCH_BYTES_MAX: number = 32 * MIB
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

  /** @internal `onSettled` is called once the writer has nothing left to write, and no failure that nobody has heard. */
  constructor(connection: Connection, table: string, options: WriterOptions, onSettled: () => void) {
    connection.requireOpen()
    this.#onSettled = onSettled
    this.#memoryBytes = positiveOption('memoryBytes', options.memoryBytes, 32 * MIB)
    this.#batchBytes = Math.min(
      positiveOption('batchBytes', options.batchBytes, MIB),
      this.#memoryBytes / 2,
      BATCH_BYTES_MAX,
    )
    this.#queue = new WriteQueue(connection, table)
    const input = {
      queue: this.#queue,
      latencyMs: positiveOption('latencyMs', options.latencyMs, 100),
      timeoutMs: positiveOption('timeoutMs', options.timeoutMs, connection.timeoutMs),
    }
    let stopListening: (() => void) | undefined
    const end = (error: unknown): void => {
      this.#error = error === undefined ? undefined : toMoraineError(error)
      stopListening?.()
      if (!this.#error || isEmptyReport(this.#error)) onSettled()
      this.#advance()
    }
    this.#actor = startActor(connection.ports.clock, writerMachine, input, {
      onError: end,
      onDone: (actor) => end(actor.getSnapshot().output?.error),
    })
    this.#actor.on('settled', () => this.#advance())
    stopListening = connection.onEnd(options.signal, (reason) => this.#actor.send({ type: 'abort', reason }))
  }

  /** Copies the mutation at once. Await the result: that is what holds a fast producer back. */
  add(mutation: Mutation): Promise<void> {
    const queue = this.#queue
    const wasEmpty = queue.openBytes === 0
    try {
      this.#throwIfFailed()
      if (this.#closing) throw new MoraineError('CLOSED', 'The writer is closed')
      if (!(mutation instanceof Mutation)) throw invalidArgument('add takes a Mutation')
      queue.add(mutation)
    } catch (error) {
      return Promise.reject(error)
    }
    if (wasEmpty) this.#actor.send({ type: 'started' })
    // Rounds that the latency timer seals count toward the limit too.
    if (queue.openBytes < this.#batchBytes && queue.memoryBytes < this.#memoryBytes) return ACCEPTED
    this.#actor.send({ type: 'flush' })
    return this.#makeRoom()
  }

  /** Resolves once every mutation added so far is durable. Fails with a `WriteError` that says which are not. */
  async flush(): Promise<void> {
    const queue = this.#queue
    if (queue.openBytes > 0) this.#actor.send({ type: 'flush' })
    const rounds = queue.settledRounds + queue.waitingRounds
    await this.#until(() => queue.settledRounds >= rounds)
    const rejections = queue.takeRejections()
    if (rejections) throw new WriteError(rejections)
  }

  /** Flushes, and takes no more. */
  async close(): Promise<void> {
    const wasOpen = !this.#closing && !this.#error
    this.#closing = true
    const flushed = this.flush()
    if (wasOpen) this.#actor.send({ type: 'close' })
    await flushed
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close()
  }

  async #makeRoom(): Promise<void> {
    // A loop of adds would otherwise never let the event loop deliver the replies.
    await this.#queue.connection.ports.clock.yield()
    await this.#until(
      () => this.#queue.memoryBytes + this.#batchBytes <= this.#memoryBytes || this.#queue.waitingRounds === 0,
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
