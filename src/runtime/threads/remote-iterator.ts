import { type Deferred, deferred, ignore } from '../../base/async.js'
import type { CellBatch } from '../../data/cell-batch.js'
import type { IteratorOptions } from '../../iterators/definition.js'
import type { CellIterator, CellSource, IteratorEnvironment } from '../../iterators/iterator.js'
import { fromThrown, packCells, packSeek, type Seek, unpackCells, unpackSeek } from './plugin-messages.js'
import type { Answer, Guest, PluginThread } from './plugin-thread.js'

export interface RemoteJob {
  readonly source: CellSource
  readonly options: IteratorOptions
  readonly environment: IteratorEnvironment
  readonly timeoutMs: number
}

/** A layer of a stack that runs in a plug-in's thread. The layers beneath stay here, and are read on its behalf. */
export class RemoteIterator implements CellIterator, Guest {
  readonly #job: RemoteJob
  readonly #takeThread: () => PluginThread
  readonly #sources = new Map<number, CellIterator>()
  #place: { readonly thread: PluginThread; readonly id: number } | undefined
  #seek: Seek | undefined
  #reads = 0
  #answer: Deferred<Answer> | undefined
  /** It is thrown as the same object, by which the stack knows that the plug-in is not to blame. */
  #sourceError: unknown

  constructor(job: RemoteJob, takeThread: () => PluginThread) {
    this.#job = job
    this.#takeThread = takeThread
  }

  get isReading(): boolean {
    return this.#reads > 0
  }

  seek(...sought: Parameters<CellIterator['seek']>): void {
    this.#seek = packSeek(...sought)
  }

  async nextBatch(): Promise<CellBatch | undefined> {
    const { options, environment, timeoutMs } = this.#job
    await environment.pace()
    const { scope, fullCompaction, now } = environment
    const create = this.#place ? undefined : { options, context: { scope, fullCompaction, now } }
    if (!this.#place) {
      const thread = this.#takeThread()
      this.#place = { thread, id: thread.admit(this) }
    }
    const { thread, id } = this.#place
    const answer = deferred<Answer>()
    this.#answer = answer
    thread.ask(id, this, { type: 'next', create, seek: this.#seek }, timeoutMs).then(answer.resolve, answer.reject)
    this.#seek = undefined
    const { value, thrown } = await answer.promise
    if (!thrown) return unpackCells(value as ArrayBuffer | undefined)
    throw thrown.ofSource ? this.#sourceError : fromThrown(thrown)
  }

  /** A scan or compaction that is cancelled ends at once, even if its plug-in is stuck. */
  tick(): void {
    try {
      this.#job.environment.pace()?.catch(ignore)
    } catch (error) {
      this.#answer?.reject(error)
    }
  }

  receive(message: Parameters<Guest['receive']>[0]): void {
    if (message.type === 'closeSource') this.#sources.delete(message.source)
    else void this.#read(message.source, message.seek)
  }

  async #read(source: number, seek: Seek | undefined): Promise<void> {
    const { thread, id } = this.#place!
    this.#reads++
    try {
      const iterator = this.#sources.get(source) ?? this.#job.source()
      this.#sources.set(source, iterator)
      if (seek) iterator.seek(...unpackSeek(seek))
      const batch = await iterator.nextBatch()
      const cells = batch && packCells(batch)
      thread.send({ type: 'cells', id, source, cells }, cells)
    } catch (error) {
      this.#sourceError = error
      thread.send({ type: 'cells', id, source, failed: true })
    } finally {
      this.#reads--
    }
  }
}
