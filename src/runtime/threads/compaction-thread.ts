import { Worker } from 'node:worker_threads'
import { abortable, type Deferred, deferred } from '../../base/async.js'
import { fromFailure, toFailure } from '../../base/codec.js'
import { MoraineError, messageOf } from '../../base/errors.js'
import type { CompactionOutput } from '../../tablet/compaction-job.js'
import { BufferGarbage } from './buffer-garbage.js'
import {
  type FromThread,
  reviveBuffers,
  type ServerCall,
  type ServerCalls,
  type ThreadJob,
  type ToThread,
} from './messages.js'

/** Spelt from the package's root, so that it also finds the built file when this one runs as TypeScript. */
const ENTRY: URL = new URL('../../../dist/runtime/threads/compaction-worker.js', import.meta.url)
/** A job's garbage is buffers behind a few objects. The sooner those fill this space, the sooner both are freed. */
const YOUNG_HEAP_MIB = 3
/** Serving a job leaves short-lived buffers. At about 8 MiB of them V8 would go through the server's whole heap. */
const YOUNG_GARBAGE_BYTES_MAX: number = 3 * 1024 * 1024

/** The server's end of one thread. */
export class CompactionThread {
  readonly #worker: Worker
  readonly #jobs = new Map<number, { readonly calls: ServerCalls; readonly ended: Deferred<CompactionOutput> }>()
  readonly #garbage = new BufferGarbage('young', YOUNG_GARBAGE_BYTES_MAX)
  #jobsStarted = 0

  /** A job that is given to the thread after `onDeath` would never be answered. */
  constructor(onDeath: () => void) {
    const died = (cause: unknown): void => {
      onDeath()
      const error = new MoraineError('INTERNAL', `A compaction's thread ended: ${messageOf(cause)}`)
      for (const { ended } of this.#jobs.values()) ended.reject(error)
    }
    this.#worker = new Worker(ENTRY, { execArgv: [], resourceLimits: { maxYoungGenerationSizeMb: YOUNG_HEAP_MIB } })
    this.#worker.on('error', died).on('exit', died)
    this.#worker.on('message', (message: FromThread) => this.#receive(message))
    // After the listener, which would undo it: background work must not keep a finished program running.
    this.#worker.unref()
  }

  get jobs(): number {
    return this.#jobs.size
  }

  async run(job: ThreadJob, calls: ServerCalls, signal: AbortSignal): Promise<CompactionOutput> {
    const id = ++this.#jobsStarted
    const ended = deferred<CompactionOutput>()
    this.#jobs.set(id, { calls, ended })
    try {
      this.#send({ type: 'start', id, job })
      return await abortable(ended.promise, signal)
    } finally {
      this.#jobs.delete(id)
      if (signal.aborted) this.#send({ type: 'cancel', id })
    }
  }

  end(): void {
    void this.#worker.terminate()
  }

  #send(message: ToThread): void {
    this.#worker.postMessage(message)
  }

  #receive(message: FromThread): void {
    if (message.type === 'call') {
      this.#garbage.collectIfLarge()
      this.#serve(message).then(
        (value) => this.#send({ type: 'answer', call: message.call, value }),
        (error: unknown) => this.#send({ type: 'answer', call: message.call, failure: toFailure(error) }),
      )
    } else if (message.failure) this.#jobs.get(message.id)?.ended.reject(fromFailure(message.failure))
    else this.#jobs.get(message.id)?.ended.resolve(message.output)
  }

  async #serve({ id, name, args }: ServerCall): Promise<unknown> {
    const job = this.#jobs.get(id)
    if (!job) throw new MoraineError('ABORTED', 'The compaction has ended')
    return (job.calls[name] as (...args: unknown[]) => Promise<unknown>)(...reviveBuffers(args))
  }
}
