import type { Actor, ActorRefFrom } from 'xstate'
import { type Deferred, deferred, ignore } from '../../base/async.js'
import { isTransient, MoraineError } from '../../base/errors.js'
import { describeExtent, type Extent } from '../../metadata/extent.js'
import type { TabletRecord } from '../../metadata/tablet-record.js'
import { startActor } from '../../platform/actor-runtime.js'
import { within } from '../../platform/time.js'
import { SERVER_WAIT_MS } from '../../protocol/rpc.js'
import type { Lifecycle, TabletHost } from '../../tablet/host.js'
import { Tablet } from '../../tablet/tablet.js'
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
  readonly #tried: Deferred<void> = deferred()
  #tablet: Tablet | undefined
  #loadProblem: MoraineError | undefined
  #isUnloading = false

  constructor(host: TabletHost, record: TabletRecord) {
    this.extent = record.extent
    this.assignment = record.location!.assignment
    const create = (signal: AbortSignal): Tablet => {
      signal.addEventListener('abort', () => this.#tried.resolve(), { once: true })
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

  /** Resolves when the first attempt to load it is over, whatever came of it. */
  get tried(): Promise<void> {
    return this.#tried.promise
  }

  loaded(): void {
    this.#tried.resolve()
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

  is(tag: 'readable' | 'writable' | 'stalled' | 'importing'): boolean {
    const snapshot = this.#machine()?.getSnapshot()
    if (snapshot?.status !== 'active' || !snapshot.hasTag(tag)) return false
    return tag !== 'writable' || !(snapshot.hasTag('stalled') || snapshot.hasTag('importing'))
  }

  require(tag: 'readable' | 'writable'): void {
    if (this.is(tag)) return
    const { problem } = this
    const tablet = `The tablet ${describeExtent(this.extent)}`
    const condition = this.is('readable') ? 'takes no writes while it cannot flush' : 'is offline'
    if (problem) throw new MoraineError(problem.code, `${tablet} ${condition}: ${problem.message}`)
    if (this.is('importing')) throw new MoraineError('BUSY', 'The tablet is taking in bulk files')
    throw new MoraineError('NOT_SERVING', `${tablet} is loading or unloading`)
  }

  /** Gives a stalled tablet one more try, so that a write is not refused for a cause that has just been mended. */
  async retry(): Promise<void> {
    const { clock, journal } = this.tablet.host.ports
    const attempt = this.tablet.flusher.nextAttempt()
    this.send('retry')
    await within(clock, SERVER_WAIT_MS / 2, attempt, ignore)
    this.send('wake')
    const isFull = this.is('stalled') && this.problem?.code === 'STORAGE_FULL'
    if (isFull && journal.reserve?.foundFull()) throw new MoraineError('BUSY', 'Space is being freed')
  }

  send(type: TabletEvent['type']): void {
    const machine = this.#machine()
    if (machine?.getSnapshot().status === 'active') machine.send({ type })
  }

  unload(discard: boolean): void {
    this.#isUnloading = true
    if (discard) this.send('discard')
    else if (this.supervisor.getSnapshot().status === 'active') this.supervisor.send({ type: 'stop' })
  }

  #machine(): ActorRefFrom<typeof tabletMachine> | undefined {
    // The supervisor is not there yet while it starts the first run.
    return this.supervisor && childOf(this.supervisor)
  }
}
