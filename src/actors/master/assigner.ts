import { ignore, mapConcurrently } from '../../base/async.js'
import { chunksOf, groupBy } from '../../base/collections.js'
import { escapeBytes } from '../../data/bytes.js'
import type { FateEnvironment } from '../../fate/operation.js'
import { type Extent, extentKey, LEVELS, type Level } from '../../metadata/extent.js'
import { isDead, listMembers, type Member } from '../../metadata/members.js'
import { ROOT_ASSIGNMENT_PREFIX, type TabletRecord } from '../../metadata/tablet-record.js'
import { bound } from '../../platform/bound.js'
import { randomId } from '../../platform/ids.js'
import type { Condition } from '../../platform/ports.js'
import { loadTablets, unloadTablets } from '../../protocol/control-calls.js'
import { internalSubject } from '../../protocol/subjects.js'
import { type AssignmentPlan, planAssignments } from './assignment-plan.js'
import { tableBalancer } from './balancer.js'
import { KnownTablets } from './known-tablets.js'
import { PluginBalancers } from './plugin-balancer.js'

const TABLETS_PER_REQUEST = 1000
const TABLE_LOADS_PER_SERVER = bound('loads of one table for each server', 250, 1)
const WANTED_MAX = bound('tablets wanted', 1000, 1)
/** Only a former master's last write can change such a row unseen, so a large split need not be read whole at each pass. */
const RESERVED_READ_MAX = bound('reserved rows read at a pass', 250, 1)
const RESEND_AFTER_MS = 1000
const LEASE_CHECKS_AT_ONCE = bound('leases checked at once', 16, 1)
const UNSETTLED_INTERVAL_MS = 250
/** Keeps the routine reading of all rows to a thousand a second, however many there are. */
const INTERVAL_MS_PER_TABLET = 1
/** A rest after each pass, in proportion to its work, so that a stream of hints cannot keep anything busy. */
const REST_MS_PER_RECORD_READ = 0.02
const REST_MS_PER_TABLET = 0.002

export interface PassResult {
  readonly restMs: number
  /** When to look again if nothing wakes it. */
  readonly nextLookMs: number
}

export const AFTER_FAILURE: PassResult = { restMs: 0, nextLookMs: UNSETTLED_INTERVAL_MS }

/** When every server is stopping, one that still has tablets to flush takes the system tablets that this needs. */
function eligibleServers(members: readonly Member[], level: Level): string[] {
  const staying = members.filter(({ draining }) => !draining)
  if (staying.length > 0) return staying.map(({ id }) => id)
  const lastResort = members.find(({ draining }) => LEVELS.indexOf(draining!) > LEVELS.indexOf(level))
  return lastResort ? [lastResort.id] : []
}

/** Drives one level's tablets toward where they should be. It keeps nothing that a new master would miss. */
export class Assigner {
  readonly level: Level
  readonly environment: FateEnvironment
  readonly known: KnownTablets
  readonly #masterLock: Condition
  readonly #balancers: PluginBalancers
  #migrations: ReadonlyMap<string, string> = new Map()
  /** When each order that is still open was last sent. */
  #sentAt = new Map<string, number>()
  #allReadAt: number = Number.NEGATIVE_INFINITY
  /** The servers that rows named at the last pass, but that were not registered. */
  #missing: ReadonlySet<string> = new Set()
  #wanted = new Set<string>()
  #isSettled = false

  constructor(level: Level, environment: FateEnvironment, masterLock: Condition) {
    this.level = level
    this.environment = environment
    this.known = new KnownTablets(level, environment.metadata, ({ source, error }) => {
      const { telemetry } = environment.ports
      telemetry.probe('damaged row left unassigned')
      const row = `the metadata row "${escapeBytes(source.row)}"`
      telemetry.log('warn', 'A tablet cannot be assigned until `admin repair` has mended its row', {
        row,
        code: error.code,
        error: error.message,
      })
    })
    this.#masterLock = masterLock
    this.#balancers = new PluginBalancers(environment.ports)
  }

  /** Its last pass left nothing to do, and no row has been in doubt since. */
  get isIdle(): boolean {
    return this.#isSettled && !this.known.hasDoubts
  }

  /** A caller waits for this tablet, so it goes before the rest of its table. */
  want(extent: Extent): void {
    if (this.#wanted.size < WANTED_MAX(this.environment.ports)) this.#wanted.add(extentKey(extent))
  }

  async pass(signal: AbortSignal): Promise<PassResult> {
    const { catalog, ports } = this.environment
    this.#isSettled = false
    const { members, recordsRead } = await this.#survey()
    const tablets = this.known.all
    const missing = [...this.#missing]
    const verdicts = await mapConcurrently(missing, LEASE_CHECKS_AT_ONCE(ports), (id) => isDead(ports.coordinator, id))
    const current = await catalog.read()
    const tableIds = new Set(tablets.map(({ extent }) => extent.tableId))
    const balancer = this.level === 'user' ? await this.#balancers.forPass(current, tableIds) : tableBalancer
    const plan = planAssignments(
      {
        tablets,
        catalog: current,
        servers: eligibleServers(members, this.level),
        dead: new Set(missing.filter((_, at) => verdicts[at])),
        migrations: this.#migrations,
        pace: { loadsPerServer: TABLE_LOADS_PER_SERVER(ports), wanted: this.#wanted },
      },
      balancer,
    )
    this.#wanted = new Set()
    if (plan.migrations.size > 0) ports.telemetry.probe('migration')
    this.#migrations = plan.migrations
    // Whatever is on its way somewhere is read again at the next pass.
    const reserved = tablets.filter(({ operation }) => operation).slice(0, RESERVED_READ_MAX(ports))
    const moving = [plan.loads, plan.unloads, plan.discards, plan.waiting, reserved]
    this.known.doubt(moving.flat().map(({ extent }) => extent))
    const assigned = await this.#relocate(plan.relocations)
    this.#sendOrders({ ...plan, loads: [...plan.loads, ...assigned] }, signal)
    this.#isSettled = plan.settled
    return {
      restMs: Math.floor(recordsRead * REST_MS_PER_RECORD_READ + tablets.length * REST_MS_PER_TABLET),
      nextLookMs: plan.settled ? Math.max(0, Math.ceil(this.#untilAllAreDueMs())) : UNSETTLED_INTERVAL_MS,
    }
  }

  /** The members are listed after the rows are read, so a server that has given up a tablet is seen to be stopping. */
  async #survey(): Promise<{ members: Member[]; recordsRead: number }> {
    const { clock, coordinator } = this.environment.ports
    const readsAll = this.#untilAllAreDueMs() <= 0
    if (readsAll) this.known.doubtAll()
    const rowsRead = await this.known.refresh()
    if (readsAll) this.#allReadAt = clock.monotonic()
    const members = await listMembers(coordinator, 'tserver')
    const registered = new Set(members.map(({ id }) => id))
    const orphans = this.known.all.filter(({ location }) => location && !registered.has(location.server))
    const fresh = orphans.filter(({ location }) => !this.#missing.has(location!.server))
    this.#missing = new Set(orphans.map(({ location }) => location!.server))
    if (fresh.length === 0 || rowsRead >= this.known.all.length)
      return { members, recordsRead: rowsRead + members.length }
    // Their owners have updated these rows since they were read, so a write would be refused.
    this.known.doubt(fresh.map(({ extent }) => extent))
    return this.#survey()
  }

  #untilAllAreDueMs(): number {
    const { catalog, ports } = this.environment
    const intervalMs = catalog.current.configuration.get('master.tablet.scan.interval')
    const dueAt = this.#allReadAt + Math.max(intervalMs, this.known.all.length * INTERVAL_MS_PER_TABLET)
    return dueAt - ports.clock.monotonic()
  }

  /** Gives the stored rows that now name a server. */
  async #relocate(relocations: AssignmentPlan['relocations']): Promise<TabletRecord[]> {
    const { metadata, ports } = this.environment
    const prefix = this.level === 'root' ? ROOT_ASSIGNMENT_PREFIX : ''
    const changes = relocations.map(({ tablet, server }) => {
      const location =
        server === undefined
          ? undefined
          : { server, assignment: prefix + randomId(ports.random), hosted: false, commits: 0 }
      return { previous: tablet, next: { ...tablet, location } }
    })
    const made = await metadata.write(changes, [this.#masterLock])
    if (made.includes(undefined)) this.environment.wakeAssigner()
    return made.flatMap((change) => (change?.next?.location ? change.next : []))
  }

  /** Replies are not awaited, so that one silent server delays nobody else. The rows show what came of an order. */
  #sendOrders({ loads, unloads, discards }: AssignmentPlan, signal: AbortSignal): void {
    const { rpc, ports } = this.environment
    const now = ports.clock.monotonic()
    const sentAt = new Map<string, number>()
    const send = (
      kind: string,
      tablets: readonly TabletRecord[],
      order: (subject: string, chunk: TabletRecord[]) => Promise<unknown>,
    ): void => {
      const due = tablets.filter(({ location }) => {
        const key = `${kind} ${location!.assignment}`
        const last = this.#sentAt.get(key) ?? Number.NEGATIVE_INFINITY
        const isDue = now - last >= RESEND_AFTER_MS
        sentAt.set(key, isDue ? now : last)
        return isDue
      })
      for (const [server, own] of groupBy(due, ({ location }) => location!.server)) {
        for (const chunk of chunksOf(own, TABLETS_PER_REQUEST)) order(internalSubject(server), chunk).catch(ignore)
      }
    }
    const unload =
      (discard: boolean) =>
      (subject: string, chunk: TabletRecord[]): Promise<unknown> =>
        rpc.call(
          subject,
          unloadTablets,
          { assignments: chunk.map(({ location }) => location!.assignment), discard },
          signal,
        )
    send('load', loads, (subject, tablets) => rpc.call(subject, loadTablets, { tablets }, signal))
    send('unload', unloads, unload(false))
    send('discard', discards, unload(true))
    this.#sentAt = sentAt
  }
}
