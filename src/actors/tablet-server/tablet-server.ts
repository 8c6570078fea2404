import { type Deferred, deferred, ignore, Limiter } from '../../base/async.js'
import { type MoraineError, messageOf } from '../../base/errors.js'
import type { Configuration } from '../../config/configuration.js'
import { levelOf } from '../../metadata/extent.js'
import { overflowSite } from '../../metadata/file-paths.js'
import type { ServerPorts } from '../../platform/ports.js'
import { sleep } from '../../platform/time.js'
import { PluginLibrary } from '../../plugins/library.js'
import { RpcClient } from '../../protocol/rpc.js'
import { DIRECTORY_SUBJECT, internalSubject, publicSubject } from '../../protocol/subjects.js'
import { sendTabletHints, type TabletHint } from '../../protocol/tablet-hints.js'
import { MetadataStore } from '../../routing/metadata-store.js'
import { Router } from '../../routing/router.js'
import { SpaceMeter } from '../../routing/space-meter.js'
import { FileStore } from '../../storage/file-store.js'
import { LogRecovery } from '../../storage/log/log-recovery.js'
import { LogWriter } from '../../storage/log/log-writer.js'
import { OverflowingJournal } from '../../storage/log/overflowing-journal.js'
import { Calendar } from '../../tablet/calendar.js'
import { ChangeFiles } from '../../tablet/changes/change-files.js'
import { CompactionQueue } from '../../tablet/compaction-queue.js'
import { Epochs } from '../../tablet/epochs.js'
import type { TabletHost } from '../../tablet/host.js'
import { directoryHandlers } from '../directory.js'
import { Membership, type ProcessOptions } from '../membership.js'
import { activityHandlers } from './activity-handlers.js'
import { changeHandlers } from './change-handlers.js'
import { classHandler } from './class-handler.js'
import { controlHandlers } from './control-handlers.js'
import { drain } from './drain.js'
import { type Chore, doChore, trimLog } from './housekeeping.js'
import { importVerifier } from './import-verifier.js'
import { JournalRoom } from './journal-room.js'
import { MemoryLimit } from './memory-limit.js'
import { openScans } from './open-scans.js'
import { readHandlers } from './read-handlers.js'
import { ScanSessions } from './scan-sessions.js'
import type { ServerParts } from './server-parts.js'
import { StorageQuota } from './storage-quota.js'
import { TabletSet } from './tablet-set.js'
import { writeHandlers } from './write-handlers.js'

const MARKED_MS_MAX = 5000

/** One incarnation of a tablet server: one lease, one log, and the tablets that it is given. */
export class TabletServer {
  readonly membership: Membership
  readonly #ports: ServerPorts
  readonly #threads: ProcessOptions['threads']
  readonly #signal: AbortSignal
  readonly #stopRequest: Deferred<void> = deferred()
  #parts: ServerParts | undefined
  readonly #unannounced: TabletHint[] = []
  #markedStopping: Promise<void> | undefined
  #drained = false

  constructor(options: ProcessOptions, signal: AbortSignal) {
    this.membership = new Membership('tserver', options, signal)
    this.#ports = options.ports
    this.#threads = options.threads
    this.#signal = signal
    signal.addEventListener('abort', () => this.#halt(), { once: true })
  }

  /** Undefined until the server has a lease. */
  get parts(): ServerParts | undefined {
    return this.#parts
  }

  get configuration(): Configuration {
    return this.membership.catalog.current.configuration
  }

  /** Resolves when the master asks the server to stop. */
  get stopRequested(): Promise<void> {
    return this.#stopRequest.promise
  }

  async join(): Promise<void> {
    const ports = this.#ports
    await this.membership.join(async () => {
      const { membership } = this
      const { id } = membership
      await ports.journal.create(id, membership.catalog.current.system.instanceId)
      const parts = this.#assemble()
      await parts.host.calendar.load()
      this.#parts = parts
      parts.room?.measure().catch(ignore)
      membership.admission.watchScans(openScans(parts.sessions, ports.clock))
      await membership.serve(internalSubject(id), [
        ...controlHandlers(parts, (now) => this.#requestStop(now)),
        importVerifier(ports, this.#signal),
      ])
      await membership.serve(
        publicSubject(id),
        [
          ...readHandlers(parts),
          ...writeHandlers(parts),
          ...changeHandlers(parts),
          ...activityHandlers(parts),
          classHandler(parts.host.plugins),
        ],
        'copy',
      )
      await membership.serve(DIRECTORY_SUBJECT, directoryHandlers(ports.coordinator, membership))
    })
    ports.telemetry.log('info', 'The tablet server has joined', { id: this.membership.id })
  }

  doChore(chore: Chore, signal: AbortSignal): Promise<MoraineError | undefined> {
    return doChore(chore, this.#parts!, signal)
  }

  async drain(signal: AbortSignal): Promise<void> {
    this.#markedStopping ??= Promise.resolve()
    const drained = await drain(this.#parts!, signal)
    // Halting or failing empties the server too, without flushing anything.
    this.membership.requireAlive()
    this.#drained = drained
  }

  async release(): Promise<void> {
    await this.membership.leave()
    if (!this.#drained) return
    await this.#ports.journal.remove(this.membership.id).catch((error: unknown) => {
      this.#ports.telemetry.log('info', 'The empty log is left for the collector', { error: messageOf(error) })
    })
  }

  async #requestStop(now: boolean): Promise<void> {
    const first = !this.#markedStopping
    this.#markedStopping ??= this.membership.register('user')
    await this.#markedStopping.catch(ignore)
    if (now) return this.#stopRequest.resolve()
    // A marked server gets no tablets, so it must end even if the master never gives the second word.
    if (first) sleep(this.#ports.clock, MARKED_MS_MAX, this.#signal).then(this.#stopRequest.resolve, ignore)
  }

  #assemble(): ServerParts {
    const { membership } = this
    const ports = this.#ports
    const signal = this.#signal
    const router = new Router(ports, new RpcClient(ports.bus, membership.credentials))
    const sessions = new ScanSessions(ports, () => this.configuration)
    const memory = new MemoryLimit(
      ports,
      () => this.configuration.get('tserver.memory.maps.max'),
      () => tablets.open(),
    )
    const fail = (error: unknown): void => membership.fail(error)
    const journal: OverflowingJournal = new OverflowingJournal(
      ports,
      () => overflowSite(membership.catalog.current),
      () => room?.free(),
    )
    const parts = (): ServerParts => this.#parts!
    const room = ports.journal.service && new JournalRoom(journal, parts, () => trimLog(parts()))
    const host: TabletHost = {
      ports,
      catalog: membership.catalog,
      metadata: new MetadataStore(router, ports.coordinator, signal),
      files: new FileStore({
        ...ports,
        dataCacheBytes: () => this.configuration.get('tserver.cache.data.size'),
        indexCacheBytes: () => this.configuration.get('tserver.cache.index.size'),
      }),
      changeFiles: new ChangeFiles(ports),
      threads: this.#threads,
      plugins: new PluginLibrary(ports),
      epochs: new Epochs(ports.clock, router.times),
      log: new LogWriter({ name: membership.id, ports: { ...ports, journal }, room, signal, onFailure: fail }),
      recovery: new LogRecovery({ ...ports, journal }, signal),
      flushSlots: new Limiter(() => this.configuration.get('tserver.compaction.minor.concurrent.max')),
      compactionSlots: new CompactionQueue(ports.clock, () =>
        this.configuration.get('tserver.compaction.major.concurrent.max'),
      ),
      calendar: new Calendar(ports, () => this.configuration.get('tserver.clock.jump.wait')),
      rewrites: new Set(),
      callerOf: (user) => membership.gatekeeper.callerOf(membership.catalog.current, user),
      memoryChanged: (deltaBytes) => memory.changed(deltaBytes),
      memoryFullMs: () => memory.stalledMs,
      memoryFlushed: (assignment, afterEvent, bytes) => sessions.pin(assignment, afterEvent, bytes),
      announce: ({ tableId }, assignment) => this.#announce({ level: levelOf(tableId), assignment }),
      fail,
    }
    const tablets: TabletSet = new TabletSet(host, ({ tablet }) => {
      // A scan inside a row outlives a split or a move. Its snapshot needs only files, which it keeps from the collector.
      const isOnline = membership.catalog.current.tables.get(tablet.extent.tableId)?.state === 'online'
      sessions.dropWhere((session) => session.tablet === tablet && !(isOnline && session.isInsideRow))
    })
    const storage = new StorageQuota(host, new SpaceMeter(ports, router.rpc, host.metadata), signal)
    return { membership, host, router, tablets, memory, room, storage, sessions }
  }

  /** Tablets that load together share one broadcast. */
  #announce(hint: TabletHint): void {
    if (this.#unannounced.push(hint) > 1) return
    void this.#ports.clock.yield().then(() => {
      const hints = this.#unannounced.splice(0)
      if (!this.#signal.aborted) sendTabletHints(this.membership.broadcasts, hints)
    })
  }

  #halt(): void {
    // A tablet that arrived after the drain may already name the log.
    if (this.#parts?.tablets.size) this.#drained = false
    this.#parts?.sessions.dropWhere(() => true)
    this.#parts?.tablets.halt()
  }
}
