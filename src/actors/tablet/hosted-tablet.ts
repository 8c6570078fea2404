import type { Actor, ActorRefFrom } from 'xstate'
import { type Deferred, deferred } from '../../base/async.js'
import { isTransient, MoraineError } from '../../base/errors.js'
import { describeExtent, type Extent } from '../../metadata/extent.js'
import type { TabletRecord } from '../../metadata/tablet-record.js'
import { startActor } from '../../platform/actor-runtime.js'
import type { TabletHost } from '../../tablet/host.js'
import { type Lifecycle, Tablet } from '../../tablet/tablet.js'
import { childOf, type SupervisorLogic, supervising } from '../supervisor.js'
import { type TabletEvent, tabletMachine } from './machine.js'

const supervisedTablet = supervising(tabletMachine)

/**
 * One assignment of a tablet to this server, under a supervisor of its own. These are root actors and not children of
 * the server's machine, because XState copies a machine's whole set of children for each one that it spawns.
 */
export class HostedTablet implements Lifecycle {
  readonly extent: Extent
  readonly assignment: string
  readonly supervisor: Actor<SupervisorLogic>
  readonly #ended: Deferred<void> = deferred()
  #tablet: Tablet | undefined
  #loadProblem: MoraineError | undefined
  #isUnloading = false

  constructor(host: TabletHost, record: TabletRecord) {
    this.extent = record.extent
    this.assignment = record.location!.assignment
    const create = (signal: AbortSignal): Tablet => {
      this.#tablet = new Tablet(host, record, this, this.#tablet !== undefined, signal)
      return this.#tablet
    }
    const onFailure = (error: MoraineError): void => {
      this.#loadProblem = isTransient(error) ? undefined : error
    }
    const input = { name: `The tablet ${describeExtent(record.extent)}`, ports: host.ports, create, onFailure }
    const onError = (error: unknown): void => host.fail(error)
    this.supervisor = startActor(host.ports.clock, supervisedTablet, input, {
      onError,
      onDone: () => this.#ended.resolve(),
    })
  }

  /** Resolves when the tablet is unloaded, turns out to be another server's, or has failed to load too often. */
  get ended(): Promise<void> {
    return this.#ended.promise
  }

  /** The current run, in whatever state it is. */
  get tablet(): Tablet {
    return this.#tablet!
  }

  /** What keeps the tablet from loading, flushing or unloading, when that needs an operator. */
  get problem(): MoraineError | undefined {
    return this.tablet.problem ?? (this.is('readable') ? undefined : this.#loadProblem)
  }

  /** The problem, if it keeps the tablet from opening or from coming to rest. */
  get obstacle(): MoraineError | undefined {
    return this.#isUnloading || !this.is('readable') ? this.problem : undefined
  }

  is(tag: 'readable' | 'writable'): boolean {
    const snapshot = this.#machine()?.getSnapshot()
    return snapshot?.status === 'active' && snapshot.hasTag(tag)
  }

  require(tag: 'readable' | 'writable'): void {
    if (this.is(tag)) return
    const { problem } = this
    const tablet = `The tablet ${describeExtent(this.extent)}`
    throw problem
      ? new MoraineError(problem.code, `${tablet} is offline: ${problem.message}`)
      : new MoraineError('NOT_SERVING', `${tablet} is loading or unloading`)
  }

  wake(): void {
    this.#send({ type: 'wake' })
  }

  unload(discard: boolean): void {
    this.#isUnloading = true
    if (discard) this.#send({ type: 'discard' })
    else if (this.supervisor.getSnapshot().status === 'active') this.supervisor.send({ type: 'stop' })
  }

  #send(event: TabletEvent): void {
    const machine = this.#machine()
    if (machine?.getSnapshot().status === 'active') machine.send(event)
  }

  #machine(): ActorRefFrom<typeof tabletMachine> | undefined {
    // The supervisor is not there yet while it starts the first run.
    return this.supervisor && childOf(this.supervisor)
  }
}
