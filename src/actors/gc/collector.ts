import { type Deferred, deferred } from '../../base/async.js'
import { isTransient, messageOf } from '../../base/errors.js'
import type { Condition, ServerPorts } from '../../platform/ports.js'
import { CLUSTER_STOPPED_SUBJECT } from '../../protocol/subjects.js'
import type { ElectedRole } from '../elected-machine.js'
import { Membership, type ProcessOptions } from '../membership.js'
import { Sweeper } from './sweeper.js'

/** A round that was in doubt is tried again sooner than the next one is due. */
const RETRY_SHARE_OF_DELAY = 0.2

/** One incarnation of the garbage collector. */
export class Collector implements ElectedRole {
  readonly membership: Membership
  readonly #ports: ServerPorts
  readonly #signal: AbortSignal
  readonly #sweeper: Sweeper
  readonly #clusterStopped: Deferred<void> = deferred()
  #lock: Condition | undefined
  #lastRound: 'none' | 'done' | 'failed' = 'none'

  constructor(options: ProcessOptions, signal: AbortSignal) {
    this.membership = new Membership('gc', options, signal)
    this.#ports = options.ports
    this.#signal = signal
    this.#sweeper = new Sweeper(options.ports, this.membership.catalog, this.membership.credentials, signal)
  }

  get clusterStopped(): Promise<void> {
    return this.#clusterStopped.promise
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
    if (this.#lastRound === 'none') return configuration.get('gc.cycle.start')
    return Math.ceil(configuration.get('gc.cycle.delay') * (this.#lastRound === 'done' ? 1 : RETRY_SHARE_OF_DELAY))
  }

  async routine(): Promise<void> {
    const { telemetry } = this.#ports
    try {
      const { files, logs } = await this.#sweeper.sweep([this.#lock!])
      if (files + logs > 0) telemetry.log('info', 'Collected garbage', { files, logs })
      this.#lastRound = 'done'
    } catch (error) {
      if (this.#signal.aborted) return
      telemetry.log(isTransient(error) ? 'info' : 'warn', 'A round of the collector ended early', {
        error: messageOf(error),
      })
      this.#lastRound = 'failed'
    }
  }

  release(): Promise<void> {
    return this.membership.leave()
  }
}
