import { ignore } from '../../base/async.js'
import { fromFailure } from '../../base/codec.js'
import { groupBy } from '../../base/collections.js'
import { hasCode, isTransient, messageOf, throwIfAborted, toMoraineError } from '../../base/errors.js'
import { agreedTime } from '../../fate/agreed-time.js'
import { filledQuota } from '../../fate/check-quotas.js'
import type { FateExecutor } from '../../fate/executor.js'
import type { FateEnvironment } from '../../fate/operation.js'
import { type Catalog, isVisible, SYSTEM_NAMESPACE_ID } from '../../metadata/catalog.js'
import {
  ageMsOf,
  beyondMaximum,
  type DeletedEntry,
  deletedTablesIn,
  hasExpired,
  type SnapshotEntry,
  scheduledName,
  snapshotsIn,
} from '../../metadata/history.js'
import { listMembers } from '../../metadata/members.js'
import { Quotas } from '../../metadata/quotas.js'
import { bound } from '../../platform/bound.js'
import { randomId } from '../../platform/ids.js'
import { retry } from '../../platform/retry.js'
import { sleep } from '../../platform/time.js'
import { askEach } from '../../protocol/fan-out.js'
import { createSnapshot, deleteSnapshot, lacksRoom, purgeTable } from '../../protocol/history-calls.js'
import type { OperationContract } from '../../protocol/operations.js'
import { internalSubject } from '../../protocol/subjects.js'
import { Caller } from '../../security/caller.js'
import type { SweepResult } from '../gc/sweeper.js'

/** Expiry and schedules must leave room for the operations of users. */
const JOBS_AT_ONCE = bound('history jobs at once', 8, 2)
const RETRY_AFTER_MS = 60_000
const SWEEP_AGAIN_MS = 10_000
/** After this long, a report of a full disk comes from an attempt that was made since space was last freed. */
const STALL_CLEARS_MS = 2000
/** A cluster's volume must stay full for this long before it costs a table, and again before it costs more. */
const LACK_LASTS_MS = bound('milliseconds for which a volume must stay full', 10_000, 500)
/** Clocks that differ by less than this are worth no warning. */
const SKEW_MS_MAX = 60_000

/** What the keeper works out once for each catalog. */
interface Inventory {
  readonly catalog: Catalog
  readonly deleted: readonly DeletedEntry[]
  readonly snapshots: readonly SnapshotEntry[]
  /** Each table that has a schedule, with the snapshots that this has taken, oldest first. */
  readonly schedules: ReadonlyArray<{
    readonly table: string
    readonly tableId: string
    readonly intervalMs: number
    readonly keep: number
    readonly taken: readonly SnapshotEntry[]
  }>
}

/**
 * The master's care of snapshots and deleted tables: it takes those that a schedule calls for, removes those that have
 * expired, and purges deleted tables to make room. Each is a job of its own, so one that is stuck delays no other.
 */
export class HistoryKeeper {
  readonly #environment: FateEnvironment
  readonly #fate: FateExecutor
  readonly #sweep: () => Promise<SweepResult>
  readonly #signal: AbortSignal
  readonly #jobs = new Map<string, Promise<void>>()
  /** When each job that has failed may be tried again. */
  readonly #retryAt = new Map<string, number>()
  #inventory: Inventory | undefined
  #quotasCheckedFor: Catalog | undefined
  /** When the tablet servers were last asked whether they lack room. */
  #askedAt: number = Number.NEGATIVE_INFINITY
  /** A flush that began before this says nothing about the room that there is now. */
  #sweptAt: number
  #hasSweepFailed = false
  /** How far the slowest server's clock was behind. Until it is forgotten, what it holds back takes no job's place. */
  #lag: { readonly ms: number; readonly until: number } = { ms: 0, until: 0 }

  /** `sweep` runs a round of the collector, whose own next round may be a minute away. */
  constructor(
    environment: FateEnvironment,
    fate: FateExecutor,
    sweep: () => Promise<SweepResult>,
    signal: AbortSignal,
  ) {
    this.#environment = environment
    this.#fate = fate
    this.#sweep = sweep
    this.#signal = signal
    this.#sweptAt = environment.ports.clock.monotonic()
  }

  /** Whether a purge could free space. */
  get hasSpare(): boolean {
    return this.#hasDeleted && !this.#hasSweepFailed
  }

  get #hasDeleted(): boolean {
    return this.#takeStock().deleted.length > 0
  }

  /** Resolves when the jobs that are due or running have ended. */
  async finishDue(): Promise<void> {
    this.startDue()
    await Promise.all(this.#jobs.values())
  }

  startDue(): void {
    const { calendar, ports } = this.#environment
    const { catalog, deleted, snapshots, schedules } = this.#takeStock()
    const now = calendar.believed()
    for (const [key, at] of this.#retryAt) if (at <= ports.clock.monotonic()) this.#retryAt.delete(key)
    if (deleted.length > 0) this.#start('room', 'Deleted tables could not be purged', () => this.#makeRoom())

    const failure = 'An expired snapshot or deleted table could not be removed'
    const reached = calendar.earliest() - (ports.clock.monotonic() < this.#lag.until ? this.#lag.ms : 0)
    for (const entry of [...deleted, ...snapshots].filter((each) => hasExpired(catalog, each, reached)))
      this.#start(`remove ${entry.id}`, failure, () => this.#expire(entry))
    for (const entry of schedules.flatMap(({ taken, keep }) => taken.slice(0, -keep)))
      this.#start(`remove ${entry.id}`, failure, () => this.#remove(entry))

    for (const { table, tableId, intervalMs, taken } of schedules) {
      const latest = taken.at(-1)
      // After the clock was set back, the latest seems to lie ahead.
      if (latest && Math.abs(ageMsOf(latest.kept, now)) < intervalMs) continue
      const name = scheduledName(table, ports.clock.now())
      if (catalog.holderOfSnapshotName(name) || this.#isBeingTaken(tableId)) continue
      this.#start(`take ${tableId}`, `A scheduled snapshot of ${table} failed`, () => {
        ports.telemetry.probe('scheduled snapshot')
        return this.#run(createSnapshot, { table, name, scheduled: true })
      })
    }
  }

  async #expire(entry: DeletedEntry): Promise<void> {
    const { calendar, ports } = this.#environment
    const own = calendar.earliest()
    const agreed = await agreedTime(this.#environment, this.#signal)
    if (this.#isStillExpired(entry, agreed)) {
      ports.telemetry.probe('history expired')
      return this.#remove(entry)
    }
    const [ms, at] = [own - agreed, ports.clock.monotonic()]
    if (ms > SKEW_MS_MAX && at >= this.#lag.until) {
      const message = "Snapshots and deleted tables expire late, because a tablet server's clock is behind the master's"
      ports.telemetry.log('warn', `${message}. Check both clocks`, { seconds: Math.round(ms / 1000) })
    }
    this.#lag = { ms, until: at + RETRY_AFTER_MS }
  }

  /** While the servers were asked, a table may have come back and been deleted anew, or been given more time. */
  #isStillExpired({ id }: DeletedEntry, now: number): boolean {
    const { catalog, deleted, snapshots } = this.#takeStock()
    return [...deleted, ...snapshots].some((entry) => entry.id === id && hasExpired(catalog, entry, now))
  }

  /** An earlier master may have begun it. */
  #isBeingTaken(tableId: string): boolean {
    return this.#fate.open.some(
      ({ operation, notes }) => operation === createSnapshot.name && notes.sourceId === tableId,
    )
  }

  #takeStock(): Inventory {
    const catalog = this.#environment.catalog.current
    if (this.#inventory?.catalog === catalog) return this.#inventory
    const snapshots = snapshotsIn(catalog)
    const scheduled = groupBy(
      snapshots.filter(({ snapshot }) => snapshot.scheduled),
      ({ snapshot }) => snapshot.tableId,
    )
    const schedules = [...catalog.tables.values()].flatMap((table) => {
      if (!isVisible(table) || table.internal || table.namespaceId === SYSTEM_NAMESPACE_ID) return []
      const settings = catalog.tableConfiguration(table.id)
      const intervalMs = settings.get('table.snapshot.interval')
      if (!Number.isFinite(intervalMs)) return []
      const [keep, taken] = [settings.get('table.snapshot.keep'), scheduled.get(table.id) ?? []]
      return { table: catalog.qualifiedName(table), tableId: table.id, intervalMs, keep, taken }
    })
    this.#inventory = { catalog, deleted: deletedTablesIn(catalog), snapshots, schedules }
    return this.#inventory
  }

  #start(key: string, failure: string, work: () => Promise<void>): void {
    const { ports } = this.#environment
    if (this.#jobs.has(key) || this.#retryAt.has(key)) return
    if (key !== 'room' && this.#jobs.size >= JOBS_AT_ONCE(ports)) return
    const report = (error: unknown): void => {
      // A user may have removed the table or the snapshot first.
      if (this.#signal.aborted || isTransient(error) || hasCode(error, 'TABLE_NOT_FOUND', 'SNAPSHOT_NOT_FOUND')) return
      this.#retryAt.set(key, ports.clock.monotonic() + RETRY_AFTER_MS)
      ports.telemetry.log('warn', failure, { error: messageOf(error) })
    }
    this.#jobs.set(
      key,
      work()
        .catch(report)
        .finally(() => this.#jobs.delete(key)),
    )
  }

  async #makeRoom(): Promise<void> {
    const { ports } = this.#environment
    await this.#keepToQuotas()
    const { catalog, deleted } = this.#takeStock()
    const tooMany = beyondMaximum(deleted, catalog.configuration.get('master.deleted.tables.max'))
    await this.#purgeEarly(tooMany, 'there are more than master.deleted.tables.max')
    // Nothing tells how much room is wanted, so each turn takes twice as many tables as the last.
    for (let count = 1; this.#hasDeleted && (await this.#isShortOfSpace()); ) {
      if (!this.#hasSweepFailed) {
        ports.telemetry.probe('deleted table purged for room')
        await ports.journal.reserve?.reclaim()
        await this.#purgeEarly(this.#takeStock().deleted.slice(0, count), 'space is short')
        count *= 2
      }
      await ports.journal.reserve?.reclaim()
      await this.#sweepUntilDone()
      if (this.#hasSweepFailed) return
      const restMs = Math.max(STALL_CLEARS_MS, ports.journal.reserve ? 0 : LACK_LASTS_MS(ports))
      if (this.#hasDeleted) await sleep(ports.clock, restMs, this.#signal)
    }
  }

  /** A sweep that is in doubt or has failed may have freed nothing, and must not cost another table. */
  async #sweepUntilDone(): Promise<void> {
    const { clock, telemetry } = this.#environment.ports
    const { failure } = await retry(
      clock,
      { timeoutMs: Number.POSITIVE_INFINITY, signal: this.#signal },
      this.#sweep,
    ).catch((error: unknown) => ({ failure: error }))
    throwIfAborted(this.#signal)
    this.#sweptAt = clock.monotonic()
    this.#hasSweepFailed = failure !== undefined
    if (!this.#hasSweepFailed) return
    this.#retryAt.set('room', this.#sweptAt + SWEEP_AGAIN_MS)
    const { code, message: error } = toMoraineError(failure)
    telemetry.log('warn', 'Space is short, but no more deleted tables are purged until files can be removed', {
      code,
      error,
    })
  }

  /** Deleted tables do not count towards a quota. So that they still have a bound, they get the same quota again. */
  async #keepToQuotas(): Promise<void> {
    const { catalog, deleted } = this.#takeStock()
    if (this.#quotasCheckedFor === catalog) return
    const quotas = Quotas.of(catalog)
    for (const account of quotas.all) {
      const newestFirst = deleted.filter((table) => quotas.paying(table).includes(account)).reverse()
      const filled = await filledQuota(this.#environment, account, newestFirst)
      if (filled) await this.#purgeEarly(newestFirst.slice(filled.count).reverse(), `later ones fill ${filled.quota}`)
    }
    this.#quotasCheckedFor = catalog
  }

  async #isShortOfSpace(): Promise<boolean> {
    const { ports, rpc } = this.#environment
    if (ports.journal.reserve) return ports.journal.reserve.isLow()
    if (ports.clock.monotonic() - this.#askedAt < STALL_CLEARS_MS) return false
    this.#askedAt = ports.clock.monotonic()
    const question = { forMs: LACK_LASTS_MS(ports), withinMs: Math.floor(this.#askedAt - this.#sweptAt) }
    const answers = await askEach(await listMembers(ports.coordinator, 'tserver'), ({ id }) =>
      rpc.call(internalSubject(id), lacksRoom, question, this.#signal).catch(ignore),
    )
    return answers.includes(true)
  }

  async #purgeEarly(tables: readonly DeletedEntry[], reason: string): Promise<void> {
    const { catalog, ports } = this.#environment
    for (const entry of tables) {
      const table = catalog.current.qualifiedName(entry)
      await this.#remove(entry)
      ports.telemetry.log('warn', `The deleted table ${table} was purged early, because ${reason}`, { id: entry.id })
    }
  }

  #remove({ snapshot, ...entry }: DeletedEntry): Promise<void> {
    const { id } = entry
    if (snapshot) return this.#run(deleteSnapshot, { name: snapshot.name, id })
    return this.#run(purgeTable, { table: this.#environment.catalog.current.qualifiedName(entry), id })
  }

  async #run<Arguments>(contract: OperationContract<Arguments>, args: Arguments): Promise<void> {
    const { catalog, ports } = this.#environment
    const caller = Caller.server(catalog.current)
    const id = randomId(ports.random)
    const submission = { id, operation: contract.name, arguments: contract.arguments.encode(args) }
    if (contract.name === createSnapshot.name) await ports.journal.reserve?.requireRoom()
    let status = await this.#fate.submit({ ...submission, epoch: await this.#fate.epoch() }, caller)
    while (status.state === 'running') {
      throwIfAborted(this.#signal)
      status = await this.#fate.status(id, caller)
    }
    if (status.state === 'failed') throw fromFailure(status.error)
  }
}
