// One tablet server whose files are in Ceph's gateway, 30 ms away, beside one whose files are in a local folder.
// Usage: npm run build && npx tsx bench/distant.ts [RUNS] [ROWS]
import { rm } from 'node:fs/promises'
import { join } from 'node:path'
import { setTimeout as delay } from 'node:timers/promises'
import { ConditionalMutation, type Database, Mutation, Range } from '../dist/index.js'
import { MiniCluster } from '../dist/mini/index.js'
import { startS3 } from '../test/support/services-s3.js'
import { atLeast, atMost, type Bar, verdicts } from './bars.js'
import { drawing, FAMILY, QUALIFIER, scattered, valueSource } from './data.js'
import { DelayingProxy } from './delaying-proxy.js'
import { record, type Samples, table } from './report.js'
import { inScratchFolder } from './suite.js'

const ROWS = 2_000_000
const VALUE_BYTES = 100
const DELAY_MS = 30
const SETTINGS = { 'tserver.cache.data.size': '16M' }
const SERVER = 'tserver-1'
const GETS = { callers: 16, turns: 12, turnMs: 150, warmUpMs: 2000 }
const SCAN_TURNS = 4
const COLD_GETS = 50
const COLD_READS = 60
/** One row in this many is written again, in each of two later files. */
const REWRITTEN_EVERY = 50

const ON_S3 = 'Moraine'
const LOCAL = 'On a local volume'
/** What the aims for cold reads are measured in. */
const COUNTS = 'Units'
const STATES = ['written', 'restarted', 'scanned'] as const

const BARS: readonly Bar[] = [
  atLeast(0.8, 'ingest, rows a second', LOCAL),
  ...STATES.flatMap((state) => ['gets', 'scan'].map((work) => atLeast(0.8, `${state}: ${work} a second`, LOCAL))),
  atMost(1.2, '50 cold gets: requests', COUNTS, 'gets'),
  atMost(4, '60 cold conditions: round trips', COUNTS, 'one round trip'),
]

interface Contender {
  readonly name: string
  readonly cluster: MiniCluster
  readonly db: Database
}

const valueFor = valueSource(VALUE_BYTES)
const rowOf = (number: number): string => `r${String(number).padStart(9, '0')}`

function benchDistant(runs: number, rows: number): Promise<Samples> {
  return inScratchFolder(async (dir) => {
    const s3 = await startS3(join(dir, 'ceph'))
    const proxy = await DelayingProxy.start(s3.settings.endpoint, DELAY_MS)
    const contenders: Contender[] = []
    try {
      await s3.makeBucket('bench')
      const onS3 = {
        'instance.volumes': 's3://bench',
        'instance.s3.endpoint': proxy.endpoint,
        'instance.s3.access.key': s3.settings.accessKey,
        'instance.s3.secret.key': s3.settings.secretKey,
      }
      for (const [name, own] of [[ON_S3, onS3] as const, [LOCAL, {}] as const]) {
        const settings = { ...SETTINGS, ...own }
        const cluster = await MiniCluster.start({ dir: join(dir, name), tservers: 1, tracer: false, settings })
        contenders.push({ name, cluster, db: await cluster.connect() })
      }
      const bench = new DistantBench(contenders, proxy, rows)
      for (let run = 1; run <= runs; run++) await bench.run()
      return bench.samples
    } finally {
      for (const { cluster, db } of contenders) await db.close().finally(() => cluster.kill())
      proxy.close()
      await s3.stop()
    }
  })
}

class DistantBench {
  readonly samples: Samples = new Map()
  readonly #contenders: readonly Contender[]
  readonly #proxy: DelayingProxy
  readonly #rows: number
  readonly #draw: () => number

  constructor(contenders: readonly Contender[], proxy: DelayingProxy, rows: number) {
    this.#contenders = contenders
    this.#proxy = proxy
    this.#rows = rows
    this.#draw = drawing(rows)
  }

  async run(): Promise<void> {
    for (const contender of this.#contenders) await this.#ingest(contender)
    await this.#reads('written', () => {})
    await this.#reads('restarted', () => this.#restartAll('keep'))
    await this.#cold()
    for (const { db } of this.#contenders) await db.tables.delete('t')
  }

  #record(name: string, figures: Record<string, number>): void {
    console.error(`${Math.round(process.uptime())} s, ${name}: ${JSON.stringify(figures)}`)
    record(this.samples, name, figures)
  }

  /** The time runs until the cells are in files. Afterwards the table is brought to the same three files on each side. */
  async #ingest({ name, db }: Contender): Promise<void> {
    const write = async (count: number, numberAt: (position: number) => number): Promise<void> => {
      const writer = db.writer('t')
      for (let position = 0; position < count; position++) {
        const number = numberAt(position)
        await writer.add(new Mutation(rowOf(number)).put(FAMILY, QUALIFIER, valueFor(number)))
      }
      await writer.close()
      await db.tables.flush('t')
    }
    await db.tables.create('t')
    const tookMs = await timeMs(() => write(this.#rows, (position) => scattered(position, this.#rows)))
    this.#record(name, { 'ingest, rows a second': (1000 * this.#rows) / tookMs })
    await db.tables.compact('t')
    for (const first of [0, 1]) await write(this.#rows / REWRITTEN_EVERY - 1, (at) => first + at * REWRITTEN_EVERY)
  }

  /** The two take short turns, since the machine's speed drifts. */
  async #reads(state: (typeof STATES)[number], prepare: () => unknown): Promise<void> {
    const readsBefore = this.#proxy.reads
    await prepare()
    const gets = new Map<string, number>()
    // The first turn only warms the compiler up.
    for (let turn = 0; turn <= GETS.turns; turn++) {
      for (const { name, db } of this.#contenders) {
        const rate = await this.#getsPerSecond(db, turn === 0 ? GETS.warmUpMs : GETS.turnMs)
        if (turn > 0) gets.set(name, (gets.get(name) ?? 0) + rate / GETS.turns)
      }
    }
    for (const [name, scan] of await this.#scansPerSecond())
      this.#record(name, { [`${state}: gets a second`]: gets.get(name)!, [`${state}: scan a second`]: scan })
    this.#record(ON_S3, { [`${state}: requests`]: this.#proxy.reads - readsBefore })
  }

  /** Each measure starts with an empty disk cache, once the tablet has loaded its indexes. */
  async #cold(): Promise<void> {
    const { db } = this.#contenders[0]!
    const rows = (): string[] => Array.from({ length: COLD_READS }, () => rowOf(this.#draw()))
    const measure = async (name: string, work: () => Promise<unknown>): Promise<void> => {
      await this.#restart(this.#contenders[0]!, 'delete')
      const { reads, trips } = this.#proxy
      const tookMs = await timeMs(work)
      this.#record(ON_S3, {
        [`${name}: ms`]: tookMs,
        [`${name}: requests`]: this.#proxy.reads - reads,
        [`${name}: round trips`]: this.#proxy.trips - trips,
      })
    }
    await measure('60 cold conditions', async () => {
      const mutations = rows().map((row) => new ConditionalMutation(row).ifAbsent(FAMILY, QUALIFIER).put('x', '', ''))
      const results = await db.conditionalWriter('t').writeAll(mutations)
      if (results.some(({ status }) => status !== 'rejected')) throw new Error('A condition missed its cell')
    })
    await measure('60 cold prefixes', () =>
      db.scan('t', { range: rows().map((row) => Range.prefix(row.slice(0, -1))) }).toArray(),
    )
    await measure('50 cold gets', async () => {
      for (let gets = 0; gets < COLD_GETS; gets++) await this.#get(db)
    })
    this.#record(COUNTS, { gets: COLD_GETS, 'one round trip': 1 })
    await this.#restartAll('delete')
    const scanMs = await this.#scanMs(db, 0, this.#rows)
    this.#record(ON_S3, { 'cold scan, rows a second': (1000 * this.#rows) / scanMs })
    await this.#scanMs(this.#contenders[1]!.db, 0, Math.floor(this.#rows / SCAN_TURNS))
    await this.#reads('scanned', () => {})
  }

  async #restartAll(cache: 'keep' | 'delete'): Promise<void> {
    await Promise.all(this.#contenders.map((contender) => this.#restart(contender, cache)))
  }

  async #restart({ cluster, db }: Contender, cache: 'keep' | 'delete'): Promise<void> {
    await cluster.process(SERVER).stop()
    if (cache === 'delete') await rm(join(cluster.dir, 'cache'), { recursive: true, force: true })
    await cluster.process(SERVER).start()
    // These rows lie before the table's. They load the tablet and the code, and no data block.
    await db.get('t', 'a')
    await db.conditionalWriter('t').write(new ConditionalMutation('a').ifEquals(FAMILY, QUALIFIER, '').put('x', '', ''))
    for (let reads = -1; reads !== this.#proxy.reads; await delay(5 * DELAY_MS)) reads = this.#proxy.reads
  }

  async #get(db: Database): Promise<void> {
    const number = this.#draw()
    const [cell] = await db.get('t', rowOf(number))
    if (!cell?.value.equals(valueFor(number))) throw new Error(`The row ${number} was read wrongly`)
  }

  async #getsPerSecond(db: Database, durationMs: number): Promise<number> {
    let gets = 0
    const endsAt = performance.now() + durationMs
    const caller = async (): Promise<void> => {
      for (; performance.now() < endsAt; gets++) await this.#get(db)
    }
    const tookMs = await timeMs(() => Promise.all(Array.from({ length: GETS.callers }, caller)))
    return (1000 * gets) / tookMs
  }

  /** Each scans the whole table, a part at a turn. */
  async #scansPerSecond(): Promise<Array<[name: string, rate: number]>> {
    const tookMs = new Map<string, number>()
    const cutAt = (turn: number): number => Math.floor((turn * this.#rows) / SCAN_TURNS)
    for (let turn = 0; turn < SCAN_TURNS; turn++) {
      for (const { name, db } of this.#contenders)
        tookMs.set(name, (tookMs.get(name) ?? 0) + (await this.#scanMs(db, cutAt(turn), cutAt(turn + 1))))
    }
    return [...tookMs].map(([name, ms]) => [name, (1000 * this.#rows) / ms])
  }

  async #scanMs(db: Database, first: number, end: number): Promise<number> {
    let cells = 0
    const range = Range.rows(rowOf(first), rowOf(end - 1))
    const tookMs = await timeMs(async () => {
      for await (const batch of db.scan('t', { range }).batches()) cells += batch.length
    })
    if (cells !== end - first) throw new Error(`A scan gave ${cells} of ${end - first} cells`)
    return tookMs
  }
}

async function timeMs(work: () => Promise<unknown>): Promise<number> {
  const startedAt = performance.now()
  await work()
  return performance.now() - startedAt
}

const [runs = 1, rows = ROWS] = process.argv.slice(2).map(Number)
const samples: Samples = await benchDistant(runs, rows)
console.log(`${table(samples)}\n\n${verdicts(BARS, samples)}`)
