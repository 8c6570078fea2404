import { type Deferred, deferred } from '../../base/async.js'
import { MoraineError } from '../../base/errors.js'
import { diskError } from './disk.js'

/** The way in for an adapter's disk work, so that none of it is still running when the folder's lock is given up. */
export class Gate {
  #running = 0
  #drained: Deferred<void> | undefined

  get closed(): boolean {
    return this.#drained !== undefined
  }

  /** System errors come out as MoraineErrors that name `path`. */
  async run<T>(path: string, task: () => T | Promise<T>): Promise<T> {
    if (this.#drained) throw new MoraineError('CLOSED', `Cannot use ${path}: the store is closed`)
    this.#running++
    try {
      return await task()
    } catch (error) {
      throw diskError(path, error)
    } finally {
      this.#running--
      this.#checkDrained()
    }
  }

  /** Refuses new work, and waits for the work under way. */
  close(): Promise<void> {
    this.#drained ??= deferred()
    this.#checkDrained()
    return this.#drained.promise
  }

  #checkDrained(): void {
    if (this.#running === 0) this.#drained?.resolve()
  }
}
