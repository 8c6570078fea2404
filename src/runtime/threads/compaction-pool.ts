import { availableParallelism } from 'node:os'
import type { Cancel, Clock, Volume } from '../../platform/ports.js'
import type { CompactionJob, CompactionOutput, CompactionThreads } from '../../tablet/compaction-job.js'
import { CompactionThread } from './compaction-thread.js'
import type { ServerCalls } from './messages.js'
import { outlineOf, sliceOf } from './run-slices.js'

const IDLE_MS_MAX = 30_000

/**
 * A thread for each running job, up to one for each core. Beyond that jobs share threads: more of them would do no more
 * work, and each costs a heap and compiles the code anew.
 */
export class CompactionPool implements CompactionThreads {
  readonly #ports: { readonly volume: Volume; readonly clock: Clock }
  readonly #threadsMax: number
  /** Oldest first. An idle one has a timer that retires it. */
  readonly #threads = new Map<CompactionThread, Cancel | undefined>()
  #closed = false

  constructor(ports: { readonly volume: Volume; readonly clock: Clock }, threadsMax: number = availableParallelism()) {
    this.#ports = ports
    this.#threadsMax = threadsMax
  }

  async run({ memory, ...job }: CompactionJob, signal: AbortSignal): Promise<CompactionOutput> {
    const { volume } = this.#ports
    const upload = await volume.create(job.path)
    const calls: ServerCalls = {
      memoryCells: async (run, start, end) => sliceOf(memory[run]!, start, end),
      read: (path, offset, length) => volume.read(path, offset, length),
      write: (bytes) => upload.write(bytes),
      finish: () => upload.finish(),
    }
    let thread: CompactionThread | undefined
    let output: CompactionOutput
    try {
      thread = this.#take()
      output = await thread.run({ ...job, memory: memory.map((run) => outlineOf(run)) }, calls, signal)
      return output
    } finally {
      if (thread?.jobs === 0) this.#rest(thread)
      if (!output) await upload.abort()
    }
  }

  close(): void {
    this.#closed = true
    for (const thread of this.#threads.keys()) if (thread.jobs === 0) this.#retire(thread)
  }

  #take(): CompactionThread {
    const [leastBusy] = [...this.#threads.keys()].sort((a, b) => a.jobs - b.jobs)
    const isEnough = leastBusy && (leastBusy.jobs === 0 || this.#threads.size >= this.#threadsMax)
    const thread: CompactionThread = isEnough ? leastBusy : new CompactionThread(() => this.#retire(thread))
    this.#threads.get(thread)?.()
    this.#threads.set(thread, undefined)
    return thread
  }

  #rest(thread: CompactionThread): void {
    const retire = (): void => this.#retire(thread)
    if (this.#closed || !this.#threads.has(thread)) retire()
    else if (!this.#threads.get(thread)) this.#threads.set(thread, this.#ports.clock.after(IDLE_MS_MAX, retire))
  }

  #retire(thread: CompactionThread): void {
    this.#threads.get(thread)?.()
    this.#threads.delete(thread)
    thread.end()
  }
}
