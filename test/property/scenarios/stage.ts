// Exact scenarios: a simulated cluster in which nothing goes wrong except what the test scripts.
import { expect } from 'vitest'
import { type Database, Mutation } from '../../../src/index.js'
import { awaitCollection, settle, shutDown } from '../checks/settled.js'
import { holds, type StoredTablet } from '../checks/stored-tablet.js'
import { SUMMING } from '../model/rows.js'
import type { Fault } from '../world/call.js'
import { Cluster, type ClusterOptions } from '../world/cluster.js'
import { type CallPattern, type Trap, trap } from '../world/script.js'
import { eventually, simulate } from '../world/simulate.js'
import { World, type WorldOptions } from '../world/world.js'

type StageOptions = Partial<ClusterOptions & WorldOptions>

const SITE = { 'instance.lease': '1s', 'gc.cycle.start': '300ms', 'gc.cycle.delay': '1s' }
const CALLS_MAX = 200

export const ONE_SERVER: StageOptions = { tabletServers: 1, collectors: 0 }

/** Its helpers work on the table `t`, in which family `f` is summed. */
export class Stage {
  readonly world: World
  readonly cluster: Cluster

  constructor(cluster: Cluster) {
    this.world = cluster.world
    this.cluster = cluster
  }

  get db(): Database {
    return this.cluster.client().db
  }

  /** A client with a cache of its own. */
  get otherDb(): Database {
    return this.cluster.client('client2').db
  }

  async createTable(options: Parameters<Database['tables']['create']>[1] = {}): Promise<void> {
    await this.db.tables.create('t', { iterators: [SUMMING], ...options })
    await this.settle()
  }

  async write(mutations: readonly Mutation[], db = this.db): Promise<void> {
    const writer = db.writer('t')
    await Promise.all([...mutations.map((mutation) => writer.add(mutation)), writer.close()])
  }

  /** Adds to the sum in the row. */
  add(amount: number, row = 'r', db = this.db): Promise<void> {
    return this.write([new Mutation(row).put('f', 'q', String(amount))], db)
  }

  /** Each cell as `row=value`. */
  async read(db = this.db): Promise<string[]> {
    return (await db.scan('t').toArray()).map((cell) => `${cell.row}=${cell.value}`)
  }

  /** As the stores have it. */
  tablet(row = 'r'): StoredTablet {
    const { ledger } = this.world
    return ledger.tabletsOf(ledger.tableId('t')!).find((tablet) => holds(tablet, row))!
  }

  /** The name of the server that has the row. */
  owner(row = 'r'): string | undefined {
    return this.tablet(row).locations[0]?.server.split('_')[0]
  }

  crash(name = this.owner()!): void {
    this.cluster.process(name).crash()
  }

  trap(pattern: CallPattern, fault: Fault): Trap {
    return trap(this.world, pattern, fault)
  }

  until(what: string, reached: () => boolean): Promise<void> {
    return eventually(this.world, 'no progress', () => (reached() ? undefined : `not yet: ${what}`))
  }

  settle(): Promise<void> {
    return settle(this.cluster)
  }

  collect(): Promise<void> {
    return awaitCollection(this.cluster)
  }
}

/** Runs the script under the simulation's standing checks, and then requires a clean recovery and stop. */
export function scenario(script: (stage: Stage) => Promise<void>, options: StageOptions = {}): Promise<void> {
  const world = new World({ seed: 1, ...options })
  const defaults = { tabletServers: 2, masters: 1, collectors: 1, timeoutMs: 60_000 }
  const cluster = new Cluster(world, { ...defaults, ...options, site: { ...SITE, ...options.site } })
  return simulate(world, async (actors) => {
    await cluster.boot()
    await script(new Stage(cluster))
    world.calm()
    await settle(cluster)
    await shutDown(cluster, actors)
  })
}

/**
 * Runs the script once for each N, with a fault at the Nth call that matches after `arm`, until a run has no Nth call.
 * The script calls `disarm` on the trap when the work of interest is over.
 */
export async function atEachCall(
  script: (stage: Stage, arm: (pattern: CallPattern, fault: Fault) => Trap) => Promise<void>,
  options: StageOptions = {},
): Promise<void> {
  for (let nth = 1; nth <= CALLS_MAX; nth++) {
    let armed: Trap | undefined
    const armedScript = (stage: Stage): Promise<void> =>
      script(stage, (pattern, fault) => {
        armed = stage.trap({ ...pattern, nth }, fault)
        return armed
      })
    await scenario(armedScript, options).catch((error) => {
      error.message = `With the fault at call ${nth}, ${armed?.caught?.name}: ${error.message}`
      throw error
    })
    if (!armed?.caught) return expect(nth, 'no call matched').toBeGreaterThan(1)
  }
  throw new Error(`The script makes more than ${CALLS_MAX} matching calls`)
}

/** `count` rows in order, each with the value 1, and how `read` shows them. */
export function manyRows(count: number): { mutations: Mutation[]; lines: string[] } {
  const rows = Array.from({ length: count }, (_, number) => `r${String(number).padStart(4, '0')}`)
  return { mutations: rows.map((row) => new Mutation(row).put('f', 'q', '1')), lines: rows.map((row) => `${row}=1`) }
}
