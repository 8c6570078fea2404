import { mkdtemp, rm } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { setTimeout as delay } from 'node:timers/promises'
import { type Cell, type Database, Mutation, Range } from '../../dist/index.js'
import { MiniCluster } from '../../dist/mini/index.js'
import { nameOf } from '../../src/metadata/members.js'
import {
  AUTHORIZATIONS,
  drawing,
  FAMILY,
  isLabelled,
  keyBuffer,
  LABEL,
  numberOf,
  perSecond,
  QUALIFIER,
  ROW_BYTES,
  ScanCheck,
  scattered,
  setKey,
  valueSource,
} from '../data.js'
import { moraineStore, TABLE as YCSB_TABLE } from '../ycsb/stores.js'
import { recordsUpTo, runWorkloads, SPLITS } from '../ycsb/workloads.js'
import {
  type Contender,
  type Latencies,
  type Order,
  PAUSE_MS,
  type Reading,
  SHARED_SETTINGS,
  TABLET_SERVERS,
  TABLETS,
  type Table,
} from './contender.js'

type Values = (number: number) => Buffer

const LABELLED = { visibility: LABEL }
const READING = { authorizations: AUTHORIZATIONS }
const BALANCE_TRIES_MAX = 600
const BALANCE_POLL_MS = 100

export class Moraine implements Contender {
  readonly #settings: Record<string, string>
  #dir: string | undefined
  #cluster!: MiniCluster
  #db!: Database
  /** Goes on from one call to the next, so that a warm-up does not fetch the very rows that are measured. */
  readonly #draw = drawing(2 ** 31)
  readonly #values = new Map<number, Values>()

  constructor(settings: Record<string, string> = {}) {
    this.#settings = { ...settings, ...SHARED_SETTINGS }
  }

  async start(): Promise<number> {
    const dir = await mkdtemp(join(tmpdir(), 'moraine-bench-'))
    this.#dir = dir
    const elapsedMs = await timed(async () => {
      // As Accumulo's: it has no tracer, and its processes share one session, which Linux schedules as one group.
      this.#cluster = await MiniCluster.start({
        dir,
        tservers: TABLET_SERVERS,
        tracer: false,
        detached: false,
        settings: this.#settings,
      })
      this.#db = await this.#cluster.connect()
      await this.#db.tables.create('first')
      await using writer = this.#db.writer('first')
      await writer.add(new Mutation('row').put(FAMILY, QUALIFIER, 'value'))
      await writer.flush()
      if ((await this.#db.get('first', 'row')).length !== 1) throw new Error('The first cell is missing')
    })
    await this.#db.users.setAuthorizations('root', AUTHORIZATIONS)
    return elapsedMs / 1000
  }

  async pids(): Promise<{ client: number; servers: number[] }> {
    return {
      client: process.pid,
      servers: this.#cluster.names.flatMap((name) => this.#cluster.process(name).pid ?? []),
    }
  }

  async create(table: Table): Promise<void> {
    const splits = tabletEnds(table).slice(0, -1).map(rowOf)
    await this.#db.tables.create(table.name, { splits, properties: { 'table.cache.block.enable': `${table.cached}` } })
    await this.#awaitSpread(table.name)
  }

  async ycsb(records: number, seconds: number): Promise<Record<string, number>> {
    await this.#db.tables.create(YCSB_TABLE, { splits: SPLITS })
    await this.#awaitSpread(YCSB_TABLE)
    const store = await moraineStore(this.#db)
    await store.load(recordsUpTo(records))
    return runWorkloads(store, records, seconds)
  }

  async #awaitSpread(name: string): Promise<void> {
    for (let tries = 0; tries < BALANCE_TRIES_MAX; tries++) {
      const hosts = (await this.#db.tables.tablets(name)).map(({ server }) => server)
      const isEven = (host: unknown): boolean =>
        hosts.filter((each) => each === host).length === TABLETS / TABLET_SERVERS
      if (hosts.every((host) => host && isEven(host))) return
      await delay(BALANCE_POLL_MS)
    }
    throw new Error(`The tablets of ${name} were not spread evenly`)
  }

  write({ name, cells, valueBytes }: Table, order: Order): Promise<number> {
    const values = this.#valuesOf(valueBytes)
    const row = keyBuffer(ROW_BYTES)
    return perSecond(cells, async () => {
      await using writer = this.#db.writer(name)
      for (let position = 0; position < cells; position++) {
        await writer.add(mutationOf(order === 'random' ? scattered(position, cells) : position, values, row))
      }
    })
  }

  compact({ name }: Table): Promise<void> {
    return this.#db.tables.compact(name)
  }

  async scan(table: Table): Promise<number> {
    const check = new ScanCheck()
    const rate = await perSecond(table.cells, async () => {
      for await (const cells of this.#db.scan(table.name, READING).batches()) {
        for (const cell of cells) check.see(cell.value)
      }
    })
    check.verify(table)
    return rate
  }

  async read(table: Table, { order, atOnce, readers, seconds }: Reading): Promise<number> {
    const values = this.#valuesOf(table.valueBytes)
    const start = performance.now()
    let rows = 0
    const keepReading = async (reader: number): Promise<void> => {
      let position = Math.floor((table.cells * reader) / readers)
      const next = (): number => (order === 'random' ? this.#draw() : position++) % table.cells
      while (performance.now() - start < seconds * 1000) {
        const numbers = new Set<number>()
        while (numbers.size < atOnce) numbers.add(next())
        await this.#lookUp(table, numbers, values)
        rows += atOnce
      }
    }
    await Promise.all(Array.from({ length: readers }, (_, reader) => keepReading(reader)))
    return rows / ((performance.now() - start) / 1000)
  }

  async whileCompacting(table: Table, seconds: number): Promise<Latencies> {
    const values = this.#valuesOf(table.valueBytes)
    await using writer = this.#db.writer(table.name)
    const end = performance.now() + seconds * 1000
    const repeat = async (call: (number: number) => Promise<void>): Promise<number[]> => {
      const timesMs: number[] = []
      for (; performance.now() < end; await delay(PAUSE_MS)) {
        timesMs.push(await timed(() => call(this.#draw() % table.cells)))
      }
      return timesMs
    }
    const [readsMs, writesMs] = await Promise.all([
      repeat((number) => this.#lookUp(table, new Set([number]), values)),
      repeat((number) => writer.add(mutationOf(number, values)).then(() => writer.flush())),
      repeat(() => this.compact(table)),
    ])
    return { readsMs, writesMs }
  }

  async failOver(table: Table): Promise<number> {
    const values = this.#valuesOf(table.valueBytes)
    const [root] = await this.#db.tables.tablets('accumulo.root')
    const victim = this.#cluster.process(nameOf(root!.server!))
    const elapsedMs = await timed(async () => {
      await victim.kill()
      await using writer = this.#db.writer(table.name)
      for (const number of tabletEnds(table)) await writer.add(mutationOf(number, values))
    })
    await victim.start()
    return elapsedMs / 1000
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await this.#db?.close()
    await this.#cluster?.kill()
    if (this.#dir) await rm(this.#dir, { recursive: true, force: true })
  }

  #valuesOf(valueBytes: number): Values {
    if (!this.#values.has(valueBytes)) this.#values.set(valueBytes, valueSource(valueBytes))
    return this.#values.get(valueBytes)!
  }

  /** Empties `numbers`. */
  async #lookUp({ name }: Table, numbers: Set<number>, values: Values): Promise<void> {
    const rows = [...numbers].map(rowOf)
    const found = await (rows.length === 1
      ? this.#db.get(name, rows[0]!, READING)
      : this.#db.batchScan(name, { ...READING, range: rows.map((row) => Range.exact(row)) }).toArray())
    const isAskedFor = (cell: Cell): boolean => {
      const number = numberOf(cell.row)
      return numbers.delete(number) && cell.value.equals(values(number))
    }
    if (!found.every(isAskedFor) || numbers.size > 0) throw new Error(`A look-up in ${name} gave wrong cells`)
  }
}

function rowOf(number: number): Buffer {
  return setKey(keyBuffer(ROW_BYTES), number)
}

function mutationOf(number: number, values: Values, row: Buffer = keyBuffer(ROW_BYTES)): Mutation {
  const options = isLabelled(number) ? LABELLED : undefined
  return new Mutation(setKey(row, number)).put(FAMILY, QUALIFIER, values(number), options)
}

/** The number of each tablet's last cell. */
function tabletEnds({ cells }: Table): number[] {
  return Array.from({ length: TABLETS }, (_, tablet) => Math.floor((cells * (tablet + 1)) / TABLETS) - 1)
}

async function timed(work: () => Promise<void>): Promise<number> {
  const start = performance.now()
  await work()
  return performance.now() - start
}
