import { SHARE_ENV, Worker } from 'node:worker_threads'
import { type Deferred, deferred } from '../../base/async.js'
import { MoraineError, messageOf } from '../../base/errors.js'
import { Interruption } from '../../iterators/configured.js'
import type { Cancel, Clock, PluginLimits, PluginModule, Telemetry } from '../../platform/ports.js'
import {
  type FromPlugin,
  NOBODY,
  outOfMemory,
  type Question,
  type ThreadData,
  type ToPlugin,
} from './plugin-messages.js'

/** Spelt from the package's root, so that it also finds the built file when this one runs as TypeScript. */
const ENTRY: URL = new URL('../../../dist/runtime/threads/plugin-worker.js', import.meta.url)
const TICK_MS = 50
const STUCK_AFTER_MS = 250
/** V8 can end the whole process when a heap meets its limit in one large step, so our own checks must come first. */
const HEAP_LIMIT_FACTOR = 4

export type Answer = Extract<FromPlugin, { type: 'answer' }>

/** The server's end of something that runs in the thread. */
export interface Guest {
  /** It is waiting for cells, so the time is not the plug-in's. */
  readonly isReading: boolean
  receive(message: Extract<FromPlugin, { type: 'read' | 'closeSource' }>): void
  /** Called now and then while it has a question open. */
  tick?(): void
}

interface Open {
  readonly guest: Guest
  readonly timeoutMs: number
  readonly answer: Deferred<Answer>
  /** Since it last made progress. */
  spentMs: number
  residentBytes: number | undefined
}

/**
 * One thread, and the watchdog over it. Whatever goes wrong there ends the thread. The iterator that was running is told
 * why. The others did nothing wrong, and get a transient error, so their scans and compactions start again elsewhere.
 */
export class PluginThread {
  readonly #ports: { readonly clock: Clock; readonly telemetry: Telemetry }
  readonly #className: string
  readonly #memoryBytesMax: number
  readonly #onEnd: () => void
  readonly #worker: Worker
  readonly #atWork = new Int32Array(new SharedArrayBuffer(4))
  /** Iterators are never closed, so the thread's half is released once the server's has been collected. */
  readonly #guests = new Map<number, WeakRef<Guest>>()
  readonly #collected = new FinalizationRegistry<number>((id) => this.release(id))
  readonly #open = new Map<number, Open>()
  #lastId = NOBODY
  #hasStarted = false
  #cancelTick: Cancel | undefined
  #end: { readonly culprit: number | undefined; readonly error: MoraineError } | undefined
  usedAt: number

  constructor(
    ports: { readonly clock: Clock; readonly telemetry: Telemetry },
    { className, source }: PluginModule,
    { memoryBytesMax }: PluginLimits,
    onEnd: () => void,
  ) {
    this.#ports = ports
    this.#className = className
    this.#memoryBytesMax = memoryBytesMax
    this.#onEnd = onEnd
    this.usedAt = ports.clock.monotonic()
    const workerData: ThreadData = { className, source, memoryBytesMax, atWork: this.#atWork }
    const resourceLimits = { maxOldGenerationSizeMb: Math.ceil((HEAP_LIMIT_FACTOR * memoryBytesMax) / 2 ** 20) }
    this.#worker = new Worker(ENTRY, { execArgv: [], env: SHARE_ENV, workerData, resourceLimits })
    this.#worker.on('message', (message: FromPlugin) => this.#receive(message))
    this.#worker.on('exit', (status) => this.#fail(this.#running(), `called process.exit(${status})`))
    this.#worker.on('error', (error: NodeJS.ErrnoException) => {
      const isFull = error?.code === 'ERR_WORKER_OUT_OF_MEMORY'
      this.#fail(this.#running(), isFull ? outOfMemory(memoryBytesMax) : `lost its thread: ${messageOf(error)}`)
    })
    // After the listeners, which would undo it: background work must not keep a finished program running.
    this.#worker.unref()
  }

  get questions(): number {
    return this.#open.size
  }

  /** A new iterator would have to wait for one that may never return. */
  get isStuck(): boolean {
    return [...this.#open.values()].some(({ spentMs }) => spentMs >= STUCK_AFTER_MS)
  }

  /** Gives the guest's id. */
  admit(guest: Guest): number {
    const id = ++this.#lastId
    this.#guests.set(id, new WeakRef(guest))
    this.#collected.register(guest, id)
    return id
  }

  release(id: number): void {
    if (this.#guests.delete(id)) this.send({ type: 'release', id })
  }

  ask(id: number, guest: Guest, question: Question, timeoutMs: number): Promise<Answer> {
    if (this.#end) return Promise.reject(this.#errorFor(id))
    const answer = deferred<Answer>()
    this.#open.set(id, { guest, timeoutMs, answer, spentMs: 0, residentBytes: undefined })
    this.#cancelTick ??= this.#ports.clock.after(TICK_MS, () => this.#tick())
    this.send({ ...question, id })
    return answer.promise
  }

  send(message: ToPlugin, handedOver?: ArrayBuffer): void {
    if (!this.#end) this.#worker.postMessage(message, handedOver && [handedOver])
  }

  close(): void {
    this.#stop(undefined, new MoraineError('CLOSED', 'The thread was closed'))
  }

  #running(): number {
    return Atomics.load(this.#atWork, 0)
  }

  #receive(message: FromPlugin): void {
    const open = this.#open.get(message.id)
    if (message.type === 'fatal') this.#fail(message.id, message.reason)
    else if (message.type === 'progress') {
      if (open) Object.assign(open, { spentMs: 0, residentBytes: undefined })
    } else if (message.type === 'answer') {
      this.#hasStarted = true
      this.usedAt = this.#ports.clock.monotonic()
      this.#open.delete(message.id)
      open?.answer.resolve(message)
    } else this.#guests.get(message.id)?.deref()?.receive(message)
  }

  /** Time is counted in ticks, so that a pause of the whole process is not held against a plug-in. */
  #tick(): void {
    this.#cancelTick = this.#open.size > 0 ? this.#ports.clock.after(TICK_MS, () => this.#tick()) : undefined
    const running = this.#running()
    this.#hasStarted ||= running !== NOBODY
    for (const [id, open] of this.#open) {
      open.guest.tick?.()
      // An iterator that has no question open can be running too, if it left work behind.
      const isOwnTime = running === id || (!this.#open.has(running) && (running !== NOBODY || !open.guest.isReading))
      if (!isOwnTime || !this.#hasStarted) continue
      const culprit = running === NOBODY ? id : running
      open.spentMs += TICK_MS
      // A thread that makes progress watches its own memory. For one that does not, only the process's can be seen.
      const residentBytes = process.memoryUsage.rss()
      open.residentBytes ??= residentBytes
      if (residentBytes - open.residentBytes > this.#memoryBytesMax)
        this.#fail(culprit, outOfMemory(this.#memoryBytesMax))
      else if (open.spentMs > open.timeoutMs)
        this.#fail(culprit, `made no progress for ${open.timeoutMs} ms (general.plugins.timeout)`)
    }
  }

  /** If `NOBODY` was running, as in a timer, any of the plug-in's iterators may be the cause, and all of them fail. */
  #fail(culprit: number, reason: string): void {
    if (this.#end) return
    const className = this.#className
    this.#ports.telemetry.log('warn', 'A plug-in was stopped', { className, reason })
    this.#stop(culprit, new MoraineError('ITERATOR_FAILED', `The plug-in ${className} ${reason}`))
  }

  #stop(culprit: number | undefined, error: MoraineError): void {
    if (this.#end) return
    this.#end = { culprit, error }
    this.#onEnd()
    this.#cancelTick?.()
    for (const [id, { answer }] of this.#open) answer.reject(this.#errorFor(id))
    this.#open.clear()
    void this.#worker.terminate()
  }

  #errorFor(id: number): MoraineError {
    const { culprit, error } = this.#end!
    if (culprit === id || culprit === NOBODY) return error
    return new Interruption(`The thread of the plug-in ${this.#className} has ended`)
  }
}
