import type { Actor } from 'xstate'
import { type Deferred, deferred } from '../../base/async.js'
import { groupBy } from '../../base/collections.js'
import { isTransient, messageOf } from '../../base/errors.js'
import { FateExecutor } from '../../fate/executor.js'
import type { FateEnvironment } from '../../fate/operation.js'
import { RestoreInbox } from '../../fate/restore/inbox.js'
import { type Extent, LEVELS, type Level, levelOf } from '../../metadata/extent.js'
import { listMembers, membersPrefix } from '../../metadata/members.js'
import { startActor } from '../../platform/actor-runtime.js'
import type { Condition, ServerPorts } from '../../platform/ports.js'
import { retry } from '../../platform/retry.js'
import type { TransactionInfo } from '../../protocol/fate-calls.js'
import { RpcClient } from '../../protocol/rpc.js'
import { CLUSTER_STOPPED_SUBJECT, DIRECTORY_SUBJECT, internalSubject, publicSubject } from '../../protocol/subjects.js'
import { closeOnAbort } from '../../protocol/subscriptions.js'
import { onTabletHints, type TabletHint } from '../../protocol/tablet-hints.js'
import { MetadataStore } from '../../routing/metadata-store.js'
import { Router } from '../../routing/router.js'
import { FileStore } from '../../storage/file-store.js'
import { Calendar } from '../../tablet/calendar.js'
import { directoryHandlers } from '../directory.js'
import type { ElectedRole } from '../elected-machine.js'
import { Sweeper, type SweepResult } from '../gc/sweeper.js'
import { Membership, type ProcessOptions } from '../membership.js'
import { Assigner } from './assigner.js'
import { assignerMachine } from './assigner-machine.js'
import { backupHandlers } from './backup-handlers.js'
import { sparingReserve } from './disk-room.js'
import { HistoryKeeper } from './history-keeper.js'
import { internalHandlers, publicHandlers } from './master-handlers.js'

const INDEX_CACHE_BYTES: number = 16 * 1024 * 1024
const ROUTINE_INTERVAL_MS = 500
const SWEEP_INTERVAL_MS = 30_000

/** One incarnation of a master. It keeps nothing that it cannot rebuild from the coordinator and the metadata. */
export class Master implements ElectedRole {
  readonly membership: Membership
  readonly #ports: ServerPorts
  readonly #signal: AbortSignal
  readonly #clusterStopped: Deferred<void> = deferred()
  #fate: FateExecutor | undefined
  #history: HistoryKeeper | undefined
  readonly #restores: RestoreInbox
  #assigners: ReadonlyArray<Actor<typeof assignerMachine>> = []
  #knownServers = ''
  #sweptAt: number
  #stoppingCluster = false

  constructor(options: ProcessOptions, signal: AbortSignal) {
    this.membership = new Membership('master', options, signal)
    this.#ports = options.ports
    this.#signal = signal
    this.#restores = new RestoreInbox(options.ports, signal)
    this.#sweptAt = options.ports.clock.monotonic()
  }

  get clusterStopped(): Promise<void> {
    return this.#clusterStopped.promise
  }

  get assigners(): ReadonlyArray<Actor<typeof assignerMachine>> {
    return this.#assigners
  }

  get transactions(): TransactionInfo[] {
    return this.#fate?.describe() ?? []
  }

  /** A standby answers the directory too. */
  join(): Promise<void> {
    const { membership } = this
    return membership.join(async () => {
      await membership.serve(DIRECTORY_SUBJECT, directoryHandlers(this.#ports.coordinator, membership))
      await membership.broadcasts.listen(CLUSTER_STOPPED_SUBJECT, () => this.#clusterStopped.resolve())
    })
  }

  async takeOver(lock: Condition): Promise<void> {
    const ports = this.#ports
    const signal = this.#signal
    const { id, catalog, credentials, broadcasts } = this.membership
    const router = new Router(ports, new RpcClient(ports.bus, credentials))
    const calendar = new Calendar(ports, () => catalog.current.configuration.get('tserver.clock.jump.wait'))
    const environment: FateEnvironment = {
      ports,
      calendar,
      restores: this.#restores,
      catalog,
      metadata: new MetadataStore(router, ports.coordinator, signal, (extents, failed) =>
        this.#noteWrite(extents, failed),
      ),
      rpc: router.rpc,
      files: new FileStore({ ...ports, dataCacheBytes: () => 0, indexCacheBytes: () => INDEX_CACHE_BYTES }),
      // An edit of the catalog changes nothing for the system tablets.
      wakeAssigner: () => this.#wakeAssigners(({ level, isIdle }) => level === 'user' || !isIdle),
    }
    await onTabletHints(broadcasts, (hints) => this.#noteHints(hints))
    closeOnAbort(
      ports.coordinator.watch(membersPrefix('tserver'), () => this.#wakeAssigners()),
      signal,
    )
    this.#startAssigners(environment, lock)

    const fate = new FateExecutor(environment, lock, signal, (error) => this.membership.fail(error))
    this.#fate = fate
    const untilDone = { timeoutMs: Number.POSITIVE_INFINITY, signal }
    await retry(ports.clock, untilDone, () => calendar.load())
    await retry(ports.clock, untilDone, () => fate.resume())
    const sweep = (): Promise<SweepResult> => new Sweeper(ports, catalog, credentials, signal).sweep([lock])
    const history = new HistoryKeeper(environment, fate, sweep, signal)
    this.#history = history
    const { reserve } = ports.journal
    reserve?.spareWith(() => !signal.aborted && history.hasSpare)
    const stopCluster = (): void => {
      this.#stoppingCluster = true
    }
    await this.membership.serve(internalSubject(id), sparingReserve(internalHandlers(environment, fate), reserve))
    await this.membership.serve(
      publicSubject(id),
      sparingReserve(
        [...publicHandlers(environment, fate, stopCluster), ...backupHandlers(environment, fate)],
        reserve,
      ),
    )
    ports.telemetry.metrics?.watch(() => {
      const { backedUpAt = 0 } = catalog.current.system
      return { counters: {}, gauges: { lastBackupTimestampSeconds: backedUpAt / 1000 } }
    }, signal)
    ports.telemetry.log('info', 'This master now leads', { id })
  }

  restMs(): number {
    return ROUTINE_INTERVAL_MS
  }

  /** Catches what a lost hint or a lost reply left unnoticed. */
  async routine(): Promise<void> {
    const { coordinator, clock, telemetry } = this.#ports
    try {
      const servers = JSON.stringify(await listMembers(coordinator, 'tserver'))
      if (servers !== this.#knownServers) this.#wakeAssigners()
      this.#knownServers = servers
      if (this.#stoppingCluster && servers === '[]') this.membership.broadcasts.send(CLUSTER_STOPPED_SUBJECT)
      await this.#fate!.resume()
      this.#history!.startDue()
      this.#restores.keepOnly(this.#fate!.open)
      if (clock.monotonic() - this.#sweptAt < SWEEP_INTERVAL_MS) return
      this.#sweptAt = clock.monotonic()
      await this.#fate!.forgetOldOutcomes()
    } catch (error) {
      if (!isTransient(error))
        telemetry.log('warn', 'The master could not check the cluster', { error: messageOf(error) })
    }
  }

  /** Resolves once the snapshots and purges that are due have been seen to. */
  async tendHistory(): Promise<void> {
    await this.#history?.finishDue()
  }

  release(): Promise<void> {
    return this.membership.leave()
  }

  #startAssigners(environment: FateEnvironment, lock: Condition): void {
    const signal = this.#signal
    if (signal.aborted) return
    const onError = (error: unknown): void => this.membership.fail(error)
    const assigners = LEVELS.map((level) =>
      startActor(this.#ports.clock, assignerMachine, new Assigner(level, environment, lock), { onError }),
    )
    this.#assigners = assigners
    for (const assigner of assigners) signal.addEventListener('abort', () => assigner.stop(), { once: true })
  }

  #wakeAssigners(wanted: (assigner: Assigner) => boolean = () => true): void {
    if (this.#signal.aborted) return
    for (const actor of this.#assigners) if (wanted(actor.getSnapshot().context.assigner)) actor.send({ type: 'wake' })
  }

  #assignerOf(level: Level): Assigner | undefined {
    return this.#assigners[LEVELS.indexOf(level)]?.getSnapshot().context.assigner
  }

  #noteWrite(extents: readonly Extent[], failed: boolean): void {
    this.#assignerOf(levelOf(extents[0]!.tableId))?.known.doubt(extents, failed)
  }

  #noteHints(hints: readonly TabletHint[]): void {
    // An assigner that keeps tablets waiting looks again soon, so these need not wake it.
    for (const { level, wanted } of hints) if (wanted) this.#assignerOf(level)?.want(wanted)
    const byLevel = groupBy(
      hints.filter(({ wanted }) => !wanted),
      ({ level }) => level,
    )
    for (const [level, own] of byLevel)
      this.#assignerOf(level)?.known.doubtAssignments(own.map(({ assignment }) => assignment))
    this.#wakeAssigners(({ level }) => byLevel.has(level))
  }
}
