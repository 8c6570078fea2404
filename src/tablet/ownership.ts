import { deferred, ignore, Limiter } from '../base/async.js'
import { hasCode, isTransient, MoraineError, toMoraineError } from '../base/errors.js'
import { sameSpan } from '../data/row-span.js'
import { describeExtent } from '../metadata/extent.js'
import type { TabletRecord } from '../metadata/tablet-record.js'
import { retry } from '../platform/retry.js'
import type { TabletHost } from './host.js'

/** A tablet's row, as its owner sees and updates it. An update goes through only while the row names this owner. */
export class Ownership {
  readonly assignment: string
  /** Why the update under way has not gone through, when that needs an operator. */
  problem: MoraineError | undefined
  readonly #host: TabletHost
  readonly #signal: AbortSignal
  readonly #onProblem = new Set<() => void>()
  readonly #oneAtATime = new Limiter(1)
  #record: TabletRecord

  constructor(host: TabletHost, record: TabletRecord, signal: AbortSignal) {
    this.assignment = record.location!.assignment
    this.#host = host
    this.#signal = signal
    this.#record = record
  }

  get record(): TabletRecord {
    return this.#record
  }

  /** Calls the listener each time that an attempt meets a problem. Gives the function that ends this. */
  onProblem(listener: () => void): () => void {
    this.#onProblem.add(listener)
    return () => this.#onProblem.delete(listener)
  }

  /** Runs `work` in a turn that other tablets wait for, and hands the turn back early if the row takes no update. */
  inTurn(takeTurn: (task: () => Promise<void>) => Promise<void>, work: () => Promise<void>): Promise<void> {
    const outcome = deferred()
    void takeTurn(async () => {
      const stuck = deferred()
      const stopListening = this.onProblem(stuck.resolve)
      work().then(outcome.resolve, outcome.reject)
      await Promise.race([outcome.promise.catch(ignore), stuck.promise])
      stopListening()
    })
    return outcome.promise
  }

  /** False if the row no longer names this owner. */
  async refresh(): Promise<boolean> {
    const stored = await this.#readIfOwned()
    if (stored) this.#record = stored
    return stored !== undefined
  }

  /**
   * Applies `change` to the row exactly once, and calls `onCommitted` in the same tick in which `record` shows it. An
   * update in doubt could land at any time, so it is never given up: it is retried for as long as the server lives.
   * Gives false if the row no longer names this owner.
   */
  commit(change: (record: TabletRecord) => TabletRecord, onCommitted?: () => void): Promise<boolean> {
    return this.#oneAtATime.run(async () => {
      const commits = this.#record.location?.commits
      if (commits === undefined) return false
      let known: TabletRecord | undefined = this.#record
      const attempt = async (): Promise<TabletRecord | undefined> => {
        const previous = known ?? (await this.#readIfOwned())
        known = undefined
        if (!previous) return undefined
        if (previous.location!.commits > commits) {
          this.#host.ports.telemetry.probe('metadata update stored but its reply lost')
          return previous
        }
        const next = change(previous)
        const location = next.location && { ...next.location, commits: commits + 1 }
        // This try may succeed long before its reply is heard.
        this.problem = undefined
        const stored = await this.#host.metadata.replace(previous, { ...next, location })
        if (stored) return stored
        throw new MoraineError('BUSY', `The row of ${describeExtent(previous.extent)} has changed`)
      }
      const when = (error: unknown): boolean => {
        if (!isTransient(error)) {
          this.problem = toMoraineError(error)
          for (const listener of this.#onProblem) listener()
        }
        return !hasCode(error, 'INTERNAL')
      }
      const policy = { timeoutMs: Number.POSITIVE_INFINITY, signal: this.#signal, when }
      const stored = await retry(this.#host.ports.clock, policy, attempt).catch((error: unknown) => {
        if (!this.#signal.aborted) this.#host.fail(error)
        throw error
      })
      this.problem = undefined
      this.#record = stored ?? { ...this.#record, location: undefined }
      if (stored) onCommitted?.()
      return stored !== undefined
    })
  }

  async #readIfOwned(): Promise<TabletRecord | undefined> {
    const { extent } = this.#record
    const stored = await this.#host.metadata.read(extent)
    return stored?.location?.assignment === this.assignment && sameSpan(stored.extent, extent) ? stored : undefined
  }
}
