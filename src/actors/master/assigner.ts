import { ignore, mapConcurrently } from '../../base/async.js'
import { chunksOf, groupBy } from '../../base/collections.js'
import type { FateEnvironment } from '../../fate/operation.js'
import { LEVELS, type Level } from '../../metadata/extent.js'
import { isDead, listMembers, type Member } from '../../metadata/members.js'
import { ROOT_ASSIGNMENT_PREFIX, type TabletRecord } from '../../metadata/tablet-record.js'
import { randomId } from '../../platform/ids.js'
import type { Condition } from '../../platform/ports.js'
import { loadTablets, unloadTablets } from '../../protocol/control-calls.js'
import { internalSubject } from '../../protocol/subjects.js'
import { type AssignmentPlan, planAssignments } from './assignment-plan.js'
import { tableBalancer } from './balancer.js'
import { PluginBalancers } from './plugin-balancer.js'

const TABLETS_PER_REQUEST = 1000
const RESEND_AFTER_MS = 1000
const LEASE_CHECKS_AT_ONCE = 16

export interface PassResult {
  readonly settled: boolean
  readonly tablets: number
}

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
  readonly #masterLock: Condition
  readonly #balancers: PluginBalancers
  #migrations: ReadonlyMap<string, string> = new Map()
  /** When each order that is still open was last sent. */
  #sentAt = new Map<string, number>()

  constructor(level: Level, environment: FateEnvironment, masterLock: Condition) {
    this.level = level
    this.environment = environment
    this.#masterLock = masterLock
    this.#balancers = new PluginBalancers(environment.ports)
  }

  async pass(signal: AbortSignal): Promise<PassResult> {
    const { metadata, catalog, ports } = this.environment
    const tablets = await metadata.readLevel(this.level)
    const members = await listMembers(ports.coordinator, 'tserver')
    const registered = new Set(members.map((member) => member.id))
    const missing = [...new Set(tablets.flatMap(({ location }) => location?.server ?? []))].filter(
      (id) => !registered.has(id),
    )
    const verdicts = await mapConcurrently(missing, LEASE_CHECKS_AT_ONCE, (id) => isDead(ports.coordinator, id))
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
      },
      balancer,
    )
    if (plan.migrations.size > 0) ports.telemetry.probe('migration')
    this.#migrations = plan.migrations
    const assigned = await this.#relocate(plan.relocations)
    this.#sendOrders({ ...plan, loads: [...plan.loads, ...assigned] }, signal)
    return { settled: plan.settled, tablets: tablets.length }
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
