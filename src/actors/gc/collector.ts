import { type Deferred, deferred } from '../../base/async.js'
import { isTransient, messageOf } from '../../base/errors.js'
import type { Condition, ServerPorts } from '../../platform/ports.js'
import type { CollectorRound } from '../../protocol/status-calls.js'
import { CLUSTER_STOPPED_SUBJECT } from '../../protocol/subjects.js'
import type { ElectedRole } from '../elected-machine.js'
import { Membership, type ProcessOptions } from '../membership.js'
import { Sweeper } from './sweeper.js'

/** A round that was in doubt is tried again sooner than the next one is due. */
const RETRY_SHARE_OF_DELAY = 0.2
const ROUNDS_KEPT_MAX = 20

/** One incarnation of the garbage collector. */
export class Collector implements ElectedRole {
  readonly membership: Membership
  readonly #ports: ServerPorts
  readonly #signal: AbortSignal
  readonly #sweeper: Sweeper
  readonly #clusterStopped: Deferred<void> = deferred()
  #lock: Condition | undefined
  #working = false
  /** Newest first. */
  #rounds: readonly CollectorRound[] = []

  constructor(options: ProcessOptions, signal: AbortSignal) {
    this.membership = new Membership('gc', options, signal)
    this.#ports = options.ports
    this.#signal = signal
    this.#sweeper = new Sweeper(options.ports, this.membership.catalog, this.membership.credentials, signal)
  }

  get clusterStopped(): Promise<void> {
    return this.#clusterStopped.promise
  }

  get status(): { readonly working: boolean; readonly rounds: readonly CollectorRound[] } {
    return { working: this.#working, rounds: this.#rounds }
  }

  join(): Promise<void> {
    return this.membership.join(() =>
      this.membership.broadcasts.listen(CLUSTER_STOPPED_SUBJECT, () => this.#clusterStopped.resolve()),
    )
  }

  async takeOver(lock: Condition): Promise<void> {
    this.#lock = lock
  }

  restMs(): number {
    const { configuration } = this.membership.catalog.current
    const [last] = this.#rounds
    if (!last) return configuration.get('gc.cycle.start')
    return Math.ceil(configuration.get('gc.cycle.delay') * (last.error === undefined ? 1 : RETRY_SHARE_OF_DELAY))
  }

  async routine(): Promise<void> {
    const { clock, telemetry } = this.#ports
    const [startedAt, start] = [clock.now(), clock.monotonic()]
    const record = (outcome: Pick<CollectorRound, 'files' | 'logs' | 'error'>): void => {
      const durationMs = clock.monotonic() - start
      this.#rounds = [{ startedAt, durationMs, ...outcome }, ...this.#rounds].slice(0, ROUNDS_KEPT_MAX)
      this.#working = false
      telemetry.metrics?.add(outcome.error === undefined ? 'collectorRounds' : 'collectorFailures')
      telemetry.metrics?.add('filesCollected', outcome.files)
      telemetry.metrics?.add('logsCollected', outcome.logs)
      telemetry.metrics?.observe('collectorRound', durationMs)
    }
    this.#working = true
    const { files, logs, failure } = await this.#sweeper
      .sweep([this.#lock!])
      .catch((error: unknown) => ({ files: 0, logs: 0, failure: error }))
    if (this.#signal.aborted) return
    if (files + logs > 0) telemetry.log('info', 'Collected garbage', { files, logs })
    if (failure === undefined) return record({ files, logs })
    const error = messageOf(failure)
    telemetry.log(isTransient(failure) ? 'info' : 'warn', 'A round of the collector left work undone', { error })
    record({ files, logs, error })
  }

  release(): Promise<void> {
    return this.membership.leave()
  }
}
