import { createContext, Script } from 'node:vm'
import { Worker } from 'node:worker_threads'
import { messageOf } from '../../base/errors.js'
import type { Cancel, Clock, LoopGuard, Telemetry } from '../../platform/ports.js'

/** Spelt from the package's root, so that it also finds the built file when this one runs as TypeScript. */
const ENTRY: URL = new URL('../../../dist/runtime/threads/stall-worker.js', import.meta.url)
const BEAT_MS = 200

/** Guards the event loop against the plug-ins that run on it. It costs nothing until one is loaded. */
export class NodeLoopGuard implements LoopGuard {
  readonly #ports: { readonly clock: Clock; readonly telemetry: Telemetry }
  #caller: { readonly script: Script; readonly context: { work?: (() => unknown) | undefined } } | undefined
  #watcher: Worker | undefined
  #cancelBeat: Cancel | undefined
  #closed = false

  constructor(ports: { readonly clock: Clock; readonly telemetry: Telemetry }) {
    this.#ports = ports
  }

  /** V8 can cut a script short, and with it whatever the script has called. */
  within<T>(timeoutMs: number, work: () => T): { readonly value: T } | undefined {
    this.#caller ??= { script: new Script('work()'), context: createContext({}) }
    const { script, context } = this.#caller
    context.work = work
    try {
      return { value: script.runInContext(context, { timeout: timeoutMs, displayErrors: false }) }
    } catch (error) {
      if (Object(error).code === 'ERR_SCRIPT_EXECUTION_TIMEOUT') return undefined
      throw error
    } finally {
      context.work = undefined
    }
  }

  watch(stallMsMax: number): void {
    if (this.#watcher || this.#closed) return
    const { clock, telemetry } = this.#ports
    const beats = new Int32Array(new SharedArrayBuffer(4))
    const beat = (): void => {
      Atomics.add(beats, 0, 1)
      this.#cancelBeat = clock.after(BEAT_MS, beat)
    }
    beat()
    this.#watcher = new Worker(ENTRY, { execArgv: [], workerData: { beats, stallMsMax } })
    this.#watcher.on('error', (error) =>
      telemetry.log('warn', 'The watchdog for plug-ins has stopped', { error: messageOf(error) }),
    )
    this.#watcher.unref()
  }

  close(): void {
    this.#closed = true
    this.#cancelBeat?.()
    void this.#watcher?.terminate()
  }
}
