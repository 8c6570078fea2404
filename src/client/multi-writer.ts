import { checkMethods, ENDING, promised } from '../base/call-checks.js'
import { sumOf } from '../base/collections.js'
import { MoraineError, toMoraineError } from '../base/errors.js'
import * as is from '../base/value-checks.js'
import { type Mutation, mutation } from '../data/mutation.js'
import type { Writer } from './writer.js'

/** Its code is that of the first failure. Tables that it does not list have stored everything. */
export class MultiWriteError extends MoraineError {
  override readonly name: string = 'MultiWriteError'
  /** By table. Each is a `WriteError`, unless its cause is a bug. */
  readonly errors: ReadonlyMap<string, MoraineError>

  /** @internal */
  constructor(errors: ReadonlyMap<string, MoraineError>) {
    const [cause] = errors.values()
    super(cause!.code, [...errors].map(([table, { message }]) => `${table}: ${message}`).join('; '), { cause })
    this.errors = errors
  }
}

/** A writer for each table, under one memory bound. Order holds within a table, and not between tables. */
export class MultiWriter implements AsyncDisposable {
  readonly #open: (table: string) => Writer
  readonly #memoryBytes: number
  readonly #writers = new Map<string, Writer>()
  /** At least what the writers hold, since they only ever let go. It saves asking them all on each add. */
  #heldBytesMax = 0
  #closing = false

  /** @internal */
  constructor(open: (table: string) => Writer, memoryBytes: number) {
    this.#open = open
    this.#memoryBytes = memoryBytes
  }

  /** The memory that unacknowledged mutations take up. */
  get pendingBytes(): number {
    return sumOf([...this.#writers.values()], (writer) => writer.pendingBytes)
  }

  /** Like a writer's `add`. It fails only for its own table. */
  async add(table: string, mutation: Mutation): Promise<void> {
    if (this.#closing) throw new MoraineError('CLOSED', 'The writer is closed')
    const writer = this.#writers.get(table) ?? this.#open(table)
    this.#writers.set(table, writer)
    const before = writer.pendingBytes
    const added = writer.add(mutation)
    this.#heldBytesMax += writer.pendingBytes - before
    await added
    if (this.#heldBytesMax < this.#memoryBytes) return
    if (this.pendingBytes >= this.#memoryBytes / 2)
      await Promise.allSettled([...this.#writers.values()].map((each) => each.send()))
    this.#heldBytesMax = this.pendingBytes
  }

  /** Resolves once every mutation added so far is durable. Fails with a `MultiWriteError`. */
  flush(): Promise<void> {
    return this.#onAll((writer) => writer.flush())
  }

  close(): Promise<void> {
    this.#closing = true
    return this.#onAll((writer) => writer.close())
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close()
  }

  async #onAll(call: (writer: Writer) => Promise<void>): Promise<void> {
    const errors = new Map<string, MoraineError>()
    await Promise.all(
      [...this.#writers].map(([table, writer]) =>
        call(writer).catch((error: unknown) => errors.set(table, toMoraineError(error))),
      ),
    )
    if (errors.size > 0) throw new MultiWriteError(errors)
  }
}

checkMethods('multiWriter', MultiWriter.prototype, {
  add: promised({ table: is.text, mutation }),
  flush: ENDING,
  close: ENDING,
})
