import { Mutation } from '../../../src/index.js'
import { settle } from '../checks/settled.js'
import { Cluster } from './cluster.js'
import { Meter } from './meter.js'
import { eventually } from './simulate.js'
import type { World } from './world.js'

const CELLS_PER_ROW = 10
const VALUE = 'v'.repeat(70)

export interface Size {
  readonly servers: number
  readonly tabletsPerServer: number
  /** Offline and empty. They give the catalog a size. */
  readonly otherTables: number
}

/** A metered cluster with default settings and one wide table, `t`, and the things that happen to it. */
export class LargeCluster {
  readonly meter: Meter
  readonly #world: World
  readonly #size: Size
  readonly #cluster: Cluster
  readonly #ends: string[]
  readonly #written = new Set<string>()

  constructor(world: World, size: Size) {
    this.#world = world
    this.#size = size
    this.meter = new Meter(() => world.clock.monotonic())
    this.#cluster = new Cluster(world, {
      tabletServers: size.servers,
      masters: 1,
      collectors: 0,
      site: { 'table.file.compress.type': 'none', 'gc.cycle.start': '1ms' },
      timeoutMs: 120_000,
      meter: this.meter,
    })
    this.#cluster.downtimeMs = () => undefined
    const tablets = size.servers * size.tabletsPerServer
    this.#ends = Array.from({ length: tablets }, (_, number) => `r${String(number).padStart(6, '0')}~`)
  }

  get db() {
    return this.#cluster.client().db
  }

  async boot(): Promise<void> {
    await this.#cluster.boot()
    await this.#settle()
    for (let number = 0; number < this.#size.otherTables; number++) {
      await this.db.tables.create(`other${number}`)
      await this.db.tables.offline(`other${number}`)
    }
  }

  async createTable(): Promise<void> {
    await this.db.tables.create('t', { splits: this.#ends.slice(0, -1) })
    await this.#settle()
  }

  /** One new row in every tablet. */
  async write(): Promise<void> {
    const writer = this.db.writer('t')
    const number = this.#written.size / this.#ends.length
    for (const end of this.#ends) {
      const row = end.replace('~', `-${number}`)
      const mutation = new Mutation(row)
      for (let cell = 0; cell < CELLS_PER_ROW; cell++) mutation.put('f', `q${cell}`, VALUE)
      this.#written.add(row)
      await writer.add(mutation)
    }
    await writer.close()
  }

  async splitOne(): Promise<void> {
    await this.db.tables.addSplits('t', ['r000001-0'])
    await this.#settle()
  }

  /** Crashes servers that have no system tablet, and waits until the rest are balanced again. */
  async kill(count: number): Promise<void> {
    const { ledger } = this.#world
    const system = [...ledger.tabletsOf('+r'), ...ledger.tabletsOf('!0')].map(({ locations }) => locations[0]!.server)
    const victims = this.#cluster.memberIds().filter((id) => id.startsWith('tserver') && !system.includes(id))
    for (const id of victims.slice(0, count)) this.#cluster.process(id.split('_')[0]!).crash()
    await this.#settle()
  }

  /** Every process crashes, and stays down until its lease is over. */
  async cutPower(): Promise<void> {
    for (const { process } of this.#cluster.servers.values()) process.crash()
    await eventually(this.#world, 'no progress', async () => (await this.#world.coordinator.list('members/'))[0]?.key)
  }

  async startAll(): Promise<void> {
    for (const name of [...this.#cluster.servers.keys()]) this.#cluster.start(name)
    await this.#settle()
  }

  /** One round of the collector, which removes the dead servers' logs. */
  async collect(): Promise<void> {
    this.#cluster.start('gc1')
    await eventually(this.#world, 'garbage stays', async () => {
      const up = new Set(this.#cluster.memberIds())
      return (await this.#world.journal.list()).find((log) => !up.has(log))
    })
  }

  async verify(): Promise<void> {
    const unread = new Set(this.#written)
    for await (const cells of this.db.scan('t').rows()) {
      const row = String(cells[0]!.row)
      const isWhole = cells.length === CELLS_PER_ROW && cells.every(({ value }) => String(value) === VALUE)
      if (!unread.delete(row) || !isWhole) throw new Error(`The row ${row} is not as it was written`)
    }
    if (unread.size > 0) throw new Error(`${unread.size} of ${this.#written.size} rows are missing`)
  }

  async #settle(): Promise<void> {
    await eventually(this.#world, 'no progress', () => this.#imbalance())
    await settle(this.#cluster)
  }

  #imbalance(): string | undefined {
    const { ledger } = this.#world
    const servers = this.#cluster.memberIds().filter((id) => id.startsWith('tserver'))
    const loads = new Map(servers.map((id) => [id, 0]))
    for (const { row, locations } of ledger.tabletsOf(ledger.tableId('t') ?? '')) {
      const { server = '', hosted = false } = locations[0] ?? {}
      if (!hosted || !loads.has(server)) return `${row} is not online`
      loads.set(server, loads.get(server)! + 1)
    }
    const spread = Math.max(...loads.values()) - Math.min(...loads.values())
    return spread > 1 ? `the servers differ by ${spread} tablets` : undefined
  }
}
