import { messageOf } from '../../src/base/errors.js'
import { sleep } from '../../src/platform/time.js'
import { FileReader } from './checks/files.js'
import { awaitLimits, watchMemory } from './checks/limits.js'
import { awaitCollection, settle, shutDown } from './checks/settled.js'
import { holds } from './checks/stored-tablet.js'
import { History } from './model/history.js'
import { Replica } from './model/replica.js'
import { AUTHORIZATIONS, ROWS, shows, TABLES } from './model/rows.js'
import { Setting } from './model/setting.js'
import { replay } from './operations/changes.js'
import { requireUnchanged } from './operations/history.js'
import { CLIENT_OPERATIONS, FAULTS } from './operations/index.js'
import type { Context } from './operations/operation.js'
import { scanRows } from './operations/scan.js'
import { createTable } from './operations/tables.js'
import type { Plan, Step } from './plan.js'
import { chanceFaults, watchRarePaths } from './weather.js'
import { Cluster } from './world/cluster.js'
import { eventually, type StartedActors, simulate } from './world/simulate.js'
import { Violation, World } from './world/world.js'

const CALLS_AT_ONCE = 4
/** After this long the next step starts anyway, since it may be what unblocks the others. */
const TURN_WAIT_MS = 1500
/** From the last fault until every call has returned and the cluster has settled. */
const RECOVERY_MS_MAX = 60_000

export interface Result {
  readonly violation: Violation | undefined
  readonly probes: ReadonlyMap<string, number>
  /** The names of the calls and table operations that were sent. */
  readonly calls: ReadonlySet<string>
  readonly virtualMs: number
}

/** One history: boot, the steps among faults, calm, and then every check. */
export async function runPlan(plan: Plan, trace?: string[]): Promise<Result> {
  const world = new World({ ...plan, trace })
  const violation = await simulate(world, (actors) => new Run(world, plan).play(actors)).catch((error) =>
    error instanceof Violation ? error : new Violation('run failed', error?.stack ?? messageOf(error)),
  )
  return {
    violation: violation ?? undefined,
    probes: world.probes,
    calls: world.network.calls,
    virtualMs: world.clock.monotonic(),
  }
}

class Run {
  readonly #world: World
  readonly #plan: Plan
  readonly #cluster: Cluster
  readonly #model = {
    history: new History(),
    authorizations: new Setting(AUTHORIZATIONS),
    properties: new Map(),
    snapshots: [],
    replicas: [] as Replica[],
  }
  readonly #calls = new Map<Promise<void>, Step>()

  constructor(world: World, plan: Plan) {
    this.#world = world
    this.#plan = plan
    this.#cluster = new Cluster(world, { ...plan, collectors: 1 })
  }

  async play(actors: StartedActors): Promise<undefined> {
    const world = this.#world
    const cluster = this.#cluster
    await cluster.boot()
    if (this.#plan.site['instance.retry.window'] !== '10m' || world.shrinks('writers remembered'))
      world.harms.add('short memory')
    // A client that gives up within a second does not outlast a split, a move or a compaction of the metadata.
    if (this.#plan.timeoutMs <= 1000) world.harms.add('outage')
    const setUp = this.#contextOf('client1')
    await Promise.all([
      createTable.run(setUp, this.#plan.firstTable),
      setUp.db.users.setAuthorizations('root', AUTHORIZATIONS),
    ])
    if (this.#plan.site['table.changes.retention'] !== '0') await this.#startReplicas(setUp)
    await this.#storm()
    await this.#calm()
    await this.#readTables()
    await awaitLimits(cluster)
    if (world.random.chance(0.2)) await awaitCollection(cluster)
    await settle(cluster)
    await shutDown(cluster, actors)
    await this.#readFiles()
    this.#model.history.check()
  }

  async #startReplicas({ db, replicas }: Context): Promise<void> {
    const cursor = await db.changes(TABLES[0]!, { from: 'start' }).cursor()
    for (const authorizations of [[], ['x'], AUTHORIZATIONS]) replicas.push(new Replica(authorizations, cursor))
  }

  async #storm(): Promise<void> {
    const world = this.#world
    const { weather, steps } = this.#plan
    world.rules.add(watchRarePaths(world)).add(watchMemory(this.#cluster)).add(chanceFaults(world, weather))
    world.hintLoss = weather.hintLoss
    this.#cluster.downtimeMs = () => world.random.pick([10, 300, 1200])
    for (const step of steps) {
      await world.sleep(step[0])
      if (this.#calls.size >= CALLS_AT_ONCE) await Promise.race([...this.#calls.keys(), world.sleep(TURN_WAIT_MS)])
      world.note('STEP', JSON.stringify(step))
      await this.#begin(step)
    }
    await Promise.race([Promise.all(this.#calls.keys()), world.sleep(TURN_WAIT_MS)])
  }

  async #begin(step: Step): Promise<void> {
    const [, client, name, args] = step
    const context = this.#contextOf(client)
    const fault = FAULTS.find((each) => each.name === name)
    if (fault) return fault.run(context, args)
    const operation = CLIENT_OPERATIONS.find((each) => each.name === name)!
    const process = this.#cluster.process(client)
    const ended = new Promise<void>((resolve) => process.run(() => resolve(operation.run(context, args))))
    const call: Promise<void> = Promise.race([ended, process.whenCrashed])
      .catch((error) => this.#world.violate(error.check ?? 'run failed', `${name}: ${error.detail ?? error.stack}`))
      .finally(() => this.#calls.delete(call))
    this.#calls.set(call, step)
  }

  async #calm(): Promise<void> {
    const world = this.#world
    const cluster = this.#cluster
    world.note('STEP', 'the faults stop')
    world.calm()
    const calmedAt = world.clock.monotonic()
    cluster.downtimeMs = () => 10
    for (const process of cluster.processes) process.resume()
    const unanswered = (): string | undefined => [...this.#calls.values()].map((step) => `no end to ${step[2]}`)[0]
    await eventually(world, 'no progress', unanswered)
    await world.sleep(world.lastArrivalAt - world.clock.monotonic())
    await eventually(world, 'no progress', () =>
      cluster.memberIds().length < cluster.servers.size ? 'a server is down' : undefined,
    )
    await settle(cluster)
    const tookMs = Math.round(world.clock.monotonic() - calmedAt)
    if (tookMs > RECOVERY_MS_MAX) throw new Violation('no progress', `the cluster took ${tookMs} ms to settle`)
  }

  /** Through a client that has cached nothing. */
  async #readTables(): Promise<void> {
    this.#cluster.options.timeoutMs = 60_000
    const context = this.#contextOf('client3')
    for (const table of TABLES) {
      const error = await scanRows(context, { table })
      if (error && this.#world.ledger.tableId(table)) throw new Violation('no progress', `${table}: ${error.message}`)
    }
    for (const replica of context.replicas) {
      // An import makes it start again from a snapshot.
      const error = (await replay(context, replica)) ?? (replica.cursor ? undefined : await replay(context, replica))
      if (error && error.code !== 'BAD_AUTHORIZATIONS' && this.#world.ledger.tableId(TABLES[0]!))
        throw new Violation('no progress', `the feed: ${error.message}`)
    }
    for (const known of context.snapshots) await requireUnchanged(context.db, known)
  }

  async #readFiles(): Promise<void> {
    const { ledger } = this.#world
    const { history } = this.#model
    const reader = new FileReader(this.#world)
    for (const table of TABLES) {
      const tablets = ledger.tabletsOf(ledger.tableId(table) ?? '')
      for (const row of tablets.length > 0 ? ROWS : []) {
        const tablet = tablets.find((each) => holds(each, row))!
        // A tablet that reached its server as that stopped still has a log, so its files may not be all.
        if (tablet.logs.length > 0) continue
        const cells = await reader.row(tablet, row)
        const isEnd = tablets.some(({ through }) => through === row)
        history.observe(row, `the files of ${tablet.row} hold ${JSON.stringify(cells)}`, history.tick(), (state) => {
          const stored = state[table]
          return stored !== undefined && shows(stored.cells, cells) && (isEnd || !stored.endsTablet)
        })
      }
    }
  }

  #contextOf(client: string): Context {
    const { db, process } = this.#cluster.client(client)
    const bus = this.#world.network.busOf(process)
    return { ...this.#model, cluster: this.#cluster, db, bus, sleep: (durationMs) => sleep(process.clock, durationMs) }
  }
}
