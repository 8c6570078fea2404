import { createHash } from 'node:crypto'
import { availableParallelism } from 'node:os'
import { LRUCache } from 'lru-cache'
import { ignore } from '../../base/async.js'
import { atMost } from '../../base/lru.js'
import { Interruption } from '../../iterators/configured.js'
import type { IteratorDefinition } from '../../iterators/definition.js'
import type {
  Cancel,
  Clock,
  PluginLimits,
  PluginModule,
  PluginOutline,
  PluginThreads,
  Telemetry,
} from '../../platform/ports.js'
import { isIteratorKind } from '../../plugins/api.js'
import { fromThrown, type Question } from './plugin-messages.js'
import { type Answer, type Guest, PluginThread } from './plugin-thread.js'
import { RemoteIterator } from './remote-iterator.js'

/** Longer than a server keeps an idle scan, unless that has been changed. One that lives longer starts again. */
const IDLE_MS_MAX = 120_000
const THREADS_MAX = 64
/** A plug-in may have this many more than there are cores, while its others are stuck. */
const SPARE_THREADS = 2
const OUTLINES_MAX = 1024
const NO_GUEST: Guest = { isReading: false, receive: ignore }

type Ports = { readonly clock: Clock; readonly telemetry: Telemetry }

/** The threads of one process's plug-ins. No two plug-ins, and no two versions of one, share a thread. */
export class PluginPool implements PluginThreads {
  readonly #ports: Ports
  /** With the key of each one's plug-in. */
  readonly #threads = new Map<PluginThread, string>()
  readonly #keys = new WeakMap<PluginModule, string>()
  readonly #outlines = new LRUCache<string, Promise<PluginOutline | undefined>>(atMost(OUTLINES_MAX))
  #cancelSweep: Cancel | undefined
  #closed = false

  constructor(ports: Ports) {
    this.#ports = ports
  }

  outline(module: PluginModule, limits: PluginLimits): Promise<PluginOutline | undefined> {
    const key = this.#keyOf(module)
    const known = this.#outlines.get(key)
    if (known) return known
    const outline = this.#describe(module, limits)
    this.#outlines.set(key, outline)
    outline.catch(() => this.#outlines.delete(key))
    return outline
  }

  iterator(module: PluginModule, limits: PluginLimits): Pick<IteratorDefinition, 'create' | 'check'> {
    const take = (): PluginThread => this.#take(module, limits)
    return {
      create: (source, options, environment) =>
        new RemoteIterator({ source, options, environment, timeoutMs: limits.timeoutMs }, take),
      async check(options) {
        const context = { scope: 'scan', fullCompaction: false, now: 0 } as const
        const { thrown } = await askOnce(take(), { type: 'check', options, context }, limits)
        if (thrown) throw fromThrown(thrown)
      },
    }
  }

  close(): void {
    this.#closed = true
    this.#cancelSweep?.()
    for (const thread of this.#threads.keys()) thread.close()
  }

  async #describe(module: PluginModule, limits: PluginLimits): Promise<PluginOutline | undefined> {
    const thread = this.#take(module, limits)
    const outline = (await askOnce(thread, { type: 'describe' }, limits)).value as PluginOutline | undefined
    if (!isIteratorKind(outline?.kind)) thread.close()
    return outline
  }

  #keyOf(module: PluginModule): string {
    const key =
      this.#keys.get(module) ?? `${module.className} ${createHash('sha256').update(module.source).digest('hex')}`
    this.#keys.set(module, key)
    return key
  }

  #take(module: PluginModule, limits: PluginLimits): PluginThread {
    if (this.#closed) throw new Interruption('The server has stopped')
    const key = `${this.#keyOf(module)} ${limits.memoryBytesMax}`
    const own = [...this.#threads].flatMap(([thread, each]) => (each === key ? [thread] : []))
    const [best] = own.sort((a, b) => Number(a.isStuck) - Number(b.isStuck) || a.questions - b.questions)
    const threadsMax = availableParallelism() + (best?.isStuck ? SPARE_THREADS : 0)
    if (best && (best.questions === 0 || own.length >= threadsMax)) return best
    if (this.#threads.size >= THREADS_MAX) this.#idle()[0]?.close()
    if (this.#threads.size >= THREADS_MAX) {
      if (best) return best
      throw new Interruption(`All ${THREADS_MAX} threads for plug-ins are at work`)
    }
    const thread: PluginThread = new PluginThread(this.#ports, module, limits, () => this.#threads.delete(thread))
    this.#threads.set(thread, key)
    if (!this.#cancelSweep) this.#sweep()
    return thread
  }

  /** Longest idle first. */
  #idle(): PluginThread[] {
    return [...this.#threads.keys()].filter(({ questions }) => questions === 0).sort((a, b) => a.usedAt - b.usedAt)
  }

  #sweep(): void {
    const { clock } = this.#ports
    for (const thread of this.#idle()) if (clock.monotonic() - thread.usedAt > IDLE_MS_MAX) thread.close()
    this.#cancelSweep = this.#threads.size > 0 ? clock.after(IDLE_MS_MAX / 4, () => this.#sweep()) : undefined
  }
}

async function askOnce(thread: PluginThread, question: Question, { timeoutMs }: PluginLimits): Promise<Answer> {
  const guest = { ...NO_GUEST }
  const id = thread.admit(guest)
  try {
    return await thread.ask(id, guest, question, timeoutMs)
  } finally {
    thread.release(id)
  }
}
