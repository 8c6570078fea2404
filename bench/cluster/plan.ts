// One run: the steps that each contender goes through, and the names of the figures.
import { setTimeout as delay } from 'node:timers/promises'
import { spell } from '../report.js'
import type { Contender, Reading, Table } from './contender.js'
import { memoryMiB, processorSeconds } from './processes.js'

export const MEASURES = {
  start: 'start to a usable table (s)',
  idle: 'idle memory (MiB)',
  failOver: 'kill to the next write (s)',
  ingest: 'ingest (cells/s)',
  scan: 'scan (cells/s)',
  lookUps: 'batched look-ups (rows/s)',
  readP99: 'p99 of a read while compacting (ms)',
  writeP99: 'p99 of a write while compacting (ms)',
  sequentialWrites: '1,000 bytes: sequential writes (rows/s)',
  randomWrites: '1,000 bytes: random writes (rows/s)',
  sequentialReads: '1,000 bytes: sequential reads (rows/s)',
  randomReads: '1,000 bytes: random reads (rows/s)',
  memoryReads: '1,000 bytes: reads from memory (rows/s)',
  largeScan: '1,000 bytes: scan (rows/s)',
} as const

const IDLE_MS = 10_000
const READ_SECONDS = 3
const COMPACTING_SECONDS = 8
const YCSB_RECORDS = 100_000
const YCSB_SECONDS = 2
const CELLS_MIN = 2000
const BATCHES = { order: 'random', atOnce: 1000, readers: 2 } as const
const SINGLES = { order: 'random', atOnce: 1, readers: 8 } as const

/** Takes a contender through the steps. A scale below 1 also shortens those that last a set time. */
export class Run {
  readonly figures: Record<string, number> = {}
  readonly #contender: Contender
  readonly #scale: number

  constructor(contender: Contender, scale: number) {
    this.#contender = contender
    this.#scale = scale
  }

  async all(): Promise<Record<string, number>> {
    await this.start()
    // Before the bulk of the writes, or Accumulo would have all of them to sort when it recovers.
    await this.failOver()
    await this.warmUp()
    await this.smallCells()
    await this.bigtable()
    await this.ycsb()
    return this.figures
  }

  async start(): Promise<void> {
    this.#note(MEASURES.start, await this.#contender.start())
    await delay(IDLE_MS)
    this.#note(MEASURES.idle, memoryMiB((await this.#contender.pids()).servers))
  }

  async failOver(): Promise<void> {
    const table = await this.#create('unflushed', 50_000, 50)
    await this.#contender.write(table, 'random')
    this.#note(MEASURES.failOver, await this.#contender.failOver(table))
    await this.#contender.scan(table)
  }

  /** Gives both sides' compilers every path that is measured. */
  async warmUp(): Promise<void> {
    const table = await this.#create('warm', 1_000_000, 50)
    await this.#contender.write(table, 'random')
    await this.#contender.compact(table)
    for (let pass = 0; pass < 2; pass++) await this.#contender.scan(table)
    await this.#read(table, BATCHES)
    await this.#read(table, SINGLES)
    await this.#contender.whileCompacting(table, this.#seconds(READ_SECONDS))
  }

  async smallCells(): Promise<void> {
    const table = await this.#create('small', 2_000_000, 50)
    await this.#measure(MEASURES.ingest, () => this.#contender.write(table, 'random'))
    await this.#contender.compact(table)
    await this.#measure(MEASURES.scan, () => this.#contender.scan(table))
    await this.#measure(MEASURES.lookUps, () => this.#read(table, BATCHES))
    const { readsMs, writesMs } = await this.#contender.whileCompacting(table, this.#seconds(COMPACTING_SECONDS))
    this.#note(MEASURES.readP99, p99(readsMs), `of ${readsMs.length} calls`)
    this.#note(MEASURES.writeP99, p99(writesMs), `of ${writesMs.length} calls`)
  }

  /** As in the Bigtable paper, each random read fetches a block, and sequential reads find most of theirs cached. */
  async bigtable(): Promise<void> {
    const inMemory = await this.#create('memory', 20_000, 1000)
    await this.#contender.write(inMemory, 'random')
    await this.#measure(MEASURES.memoryReads, () => this.#read(inMemory, SINGLES))

    const sequential = await this.#create('sequential', 100_000, 1000)
    await this.#measure(MEASURES.sequentialWrites, () => this.#contender.write(sequential, 'sequential'))
    await this.#contender.compact(sequential)
    await this.#measure(MEASURES.sequentialReads, () => this.#read(sequential, { ...SINGLES, order: 'sequential' }))

    const random = await this.#create('random', 100_000, 1000, false)
    await this.#measure(MEASURES.randomWrites, () => this.#contender.write(random, 'random'))
    await this.#contender.compact(random)
    await this.#measure(MEASURES.randomReads, () => this.#read(random, SINGLES))
    await this.#measure(MEASURES.largeScan, () => this.#contender.scan(random))
  }

  async ycsb(): Promise<void> {
    const figures = await this.#contender.ycsb(
      Math.max(CELLS_MIN, YCSB_RECORDS * this.#scale),
      this.#seconds(YCSB_SECONDS),
    )
    for (const [measure, figure] of Object.entries(figures)) this.#note(measure, figure)
  }

  async #create(name: string, cells: number, valueBytes: number, cached = true): Promise<Table> {
    const table = { name, cells: Math.max(CELLS_MIN, Math.round(cells * this.#scale)), valueBytes, cached }
    await this.#contender.create(table)
    return table
  }

  #read(table: Table, reading: Omit<Reading, 'seconds'>): Promise<number> {
    return this.#contender.read(table, { ...reading, seconds: this.#seconds(READ_SECONDS) })
  }

  #seconds(atFullScale: number): number {
    return Math.max(1, atFullScale * Math.min(1, this.#scale))
  }

  async #measure(measure: string, work: () => Promise<number>): Promise<void> {
    const { client, servers } = await this.#contender.pids()
    const pids = [client, ...servers]
    const before = pids.map(processorSeconds)
    const figure = await work()
    const [own, ...others] = pids.map((pid, at) => (processorSeconds(pid) - before[at]!).toFixed(2))
    this.#note(
      measure,
      figure,
      `with processor seconds of ${own} in the client and ${others.join(', ')} in the servers`,
    )
  }

  #note(measure: string, figure: number, remark = ''): void {
    this.figures[measure] = figure
    console.error(`  ${measure}: ${spell(figure)} ${remark}`.trimEnd())
  }
}

function p99(times: readonly number[]): number {
  return times.toSorted((a, b) => a - b)[Math.ceil(times.length * 0.99) - 1]!
}
