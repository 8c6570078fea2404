import { Worker } from 'node:worker_threads'
import { abortable, deferred, ignore } from '../../base/async.js'
import { fromFailure, toFailure } from '../../base/codec.js'
import { MoraineError, messageOf } from '../../base/errors.js'
import type { CompactionJob, CompactionOutput, CompactionThreads } from '../../metadata/compaction-job.js'
import type { Cancel, Clock, Volume } from '../../platform/ports.js'
import { type FromThread, reviveBuffers, type ServerCalls, type ToThread } from './messages.js'

/** Spelt from the package's root, so that it also finds the built file when this one runs as TypeScript. */
const ENTRY: URL = new URL('../../../dist/runtime/threads/compaction-worker.js', import.meta.url)
const IDLE_MS_MAX = 30_000

/** A thread for each running job. The server's flush and compaction limits bound how many there are. */
export class CompactionPool implements CompactionThreads {
  readonly #ports: { readonly volume: Volume; readonly clock: Clock }
  readonly #idle = new Map<Worker, Cancel>()
  #closed = false

  constructor(ports: { readonly volume: Volume; readonly clock: Clock }) {
    this.#ports = ports
  }

  async run({ memory, ...job }: CompactionJob, signal: AbortSignal): Promise<CompactionOutput> {
    const { volume } = this.#ports
    const upload = await volume.create(job.path)
    const worker = this.#take()
    const calls: ServerCalls = {
      memoryRun: async (position) => {
        const { bytes, index, count } = memory[position]!
        return { bytes, index, count }
      },
      read: (path, offset, length) => volume.read(path, offset, length),
      write: (bytes) => upload.write(bytes),
      finish: () => upload.finish(),
    }
    let output: CompactionOutput
    try {
      output = await abortable(runOn(worker, { type: 'job', job, memoryRuns: memory.length }, calls), signal)
      this.#giveBack(worker)
      return output
    } catch (error) {
      void worker.terminate()
      throw error
    } finally {
      if (!output) await upload.abort()
    }
  }

  close(): void {
    this.#closed = true
    for (const worker of this.#idle.keys()) this.#retire(worker)
  }

  #take(): Worker {
    const [worker, cancelRetirement] = [...this.#idle].at(-1) ?? [this.#start(), ignore]
    this.#idle.delete(worker)
    cancelRetirement()
    return worker
  }

  /** A job given to a thread that has died would never be answered. */
  #start(): Worker {
    const worker = new Worker(ENTRY, { execArgv: [] })
    return worker.on('error', ignore).on('exit', () => this.#retire(worker))
  }

  #giveBack(worker: Worker): void {
    this.#idle.set(
      worker,
      this.#ports.clock.after(IDLE_MS_MAX, () => this.#retire(worker)),
    )
    if (this.#closed) this.#retire(worker)
  }

  #retire(worker: Worker): void {
    this.#idle.get(worker)?.()
    this.#idle.delete(worker)
    void worker.terminate()
  }
}

function runOn(worker: Worker, job: ToThread, calls: ServerCalls): Promise<CompactionOutput> {
  const ended = deferred<CompactionOutput>()
  const send = (message: ToThread): void => worker.postMessage(message)
  const onMessage = (message: FromThread): void => {
    if (message.type === 'call') {
      const serve = calls[message.name] as (...args: unknown[]) => Promise<unknown>
      serve(...reviveBuffers(message.args)).then(
        (value) => send({ type: 'answer', call: message.call, value }),
        (error: unknown) => send({ type: 'answer', call: message.call, failure: toFailure(error) }),
      )
    } else if (message.failure) ended.reject(fromFailure(message.failure))
    else ended.resolve(message.output)
  }
  const onDeath = (cause: unknown): void =>
    ended.reject(new MoraineError('INTERNAL', `A compaction's thread ended: ${messageOf(cause)}`))
  worker.on('message', onMessage).on('error', onDeath).on('exit', onDeath)
  // After the listener, which would undo it: background work must not keep a finished program running.
  worker.unref()
  send(job)
  return ended.promise.finally(() => worker.off('message', onMessage).off('error', onDeath).off('exit', onDeath))
}
