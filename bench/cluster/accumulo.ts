// Passes each call to ../accumulo/Bench.java, as a line of JSON.

import { once } from 'node:events'
import { createInterface } from 'node:readline'
import { buildNativeMaps, type JavaProcess, startJava } from '../accumulo/java.js'
import { drawing, isLabelled, keyBuffer, ROW_BYTES, scattered, setKey, valueSource } from '../data.js'
import { MIXES, SPLITS } from '../ycsb/workloads.js'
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

/** Accumulo's own scripts give 768 MiB. The memory maps are outside the heap. */
const TABLET_SERVER_HEAP_MIB = 1024

/** The mini cluster changes these for the sake of short tests. The values are Accumulo's defaults. */
const DEFAULTS_RESTORED = {
  'tserver.wal.max.size': '1G',
  'gc.cycle.start': '30s',
  'gc.cycle.delay': '5m',
  'general.micrometer.enabled': 'false',
} as const

export type Durability = 'sync' | 'flush'

export class Accumulo implements Contender {
  readonly #durability: Durability
  readonly #nativeMaps: string = buildNativeMaps()
  readonly #java: JavaProcess
  readonly #answers: AsyncIterator<string>
  readonly #closed: Promise<unknown>

  constructor(durability: Durability) {
    this.#durability = durability
    // The mini cluster has each server touch its whole heap at once, which would count as idle memory.
    this.#java = startJava('Bench', [], ['-Xmx1g'], { _JAVA_OPTIONS: '-XX:-AlwaysPreTouch' })
    this.#answers = createInterface({ input: this.#java.stdout })[Symbol.asyncIterator]()
    this.#closed = once(this.#java, 'close')
  }

  async start(): Promise<number> {
    await this.#checkSameData()
    const settings = { ...DEFAULTS_RESTORED, ...SHARED_SETTINGS, 'table.durability': this.#durability }
    const setup = {
      tabletServers: TABLET_SERVERS,
      tablets: TABLETS,
      pauseMs: PAUSE_MS,
      heapMiB: TABLET_SERVER_HEAP_MIB,
      nativeMaps: this.#nativeMaps,
      settings,
    }
    return this.#call('start', { setup })
  }

  async pids(): Promise<{ client: number; servers: number[] }> {
    return { client: this.#java.pid!, servers: await this.#call('pids', {}) }
  }

  create(table: Table): Promise<void> {
    return this.#call('create', { table })
  }

  write(table: Table, order: Order): Promise<number> {
    return this.#call('write', { table, order })
  }

  compact(table: Table): Promise<void> {
    return this.#call('compact', { table })
  }

  scan(table: Table): Promise<number> {
    return this.#call('scan', { table })
  }

  read(table: Table, reading: Reading): Promise<number> {
    return this.#call('read', { table, ...reading })
  }

  whileCompacting(table: Table, seconds: number): Promise<Latencies> {
    return this.#call('whileCompacting', { table, seconds })
  }

  ycsb(records: number, seconds: number): Promise<Record<string, number>> {
    return this.#call('ycsb', { splits: SPLITS, records, mixes: MIXES, seconds })
  }

  failOver(table: Table): Promise<number> {
    return this.#call('failOver', { table })
  }

  async [Symbol.asyncDispose](): Promise<void> {
    this.#java.stdin.end()
    await this.#closed
  }

  /** The Java program makes its cells by itself. */
  async #checkSameData(): Promise<void> {
    const table = { cells: 1_000_003, valueBytes: 50 }
    const [values, draw] = [valueSource(table.valueBytes), drawing(table.cells)]
    const ours = Array.from({ length: 100 }, () => {
      const number = scattered(draw(), table.cells)
      return `${setKey(keyBuffer(ROW_BYTES), number).toString('hex')} ${isLabelled(number)} ${values(number)}`
    })
    const theirs = await this.#call<string[]>('sample', { table, atOnce: ours.length })
    if (theirs.join() !== ours.join()) throw new Error('BenchData.java and data.ts make different cells')
  }

  async #call<Answer>(call: string, fields: object): Promise<Answer> {
    this.#java.stdin.write(`${JSON.stringify({ call, ...fields })}\n`)
    const { done, value } = await this.#answers.next()
    if (done) throw new Error(`Accumulo's benchmark program ended during ${call}`)
    return JSON.parse(value)
  }
}
