import { readFile } from 'node:fs/promises'
import { join } from 'node:path'
import { setTimeout as delay } from 'node:timers/promises'
import { connect } from 'nats'
import { expect, vi } from 'vitest'
import { loadSite } from '../../src/config/site.js'
import { type Database, Mutation } from '../../src/index.js'
import { nameOf } from '../../src/metadata/members.js'
import { MiniCluster, type MiniClusterOptions } from '../../src/mini/index.js'
import { available, useServer } from '../support/services.js'

export const noServices = !available.nats || !available.etcd

export const FAST = {
  'instance.lease': '3s',
  'tserver.compaction.major.delay': '200ms',
  'master.tablet.scan.interval': '1s',
  'gc.cycle.start': '1s',
  'gc.cycle.delay': '1s',
}

/** A cluster and a client for the enclosing suite. */
export function useCluster(options: Omit<MiniClusterOptions, 'dir'>) {
  return useServer(async (dir) => {
    const cluster = await MiniCluster.start({ dir, ...options, settings: { ...FAST, ...options.settings } })
    const db = await cluster.connect({ timeoutMs: 120_000 })
    return { cluster, db, stop: () => cluster.kill().then(() => db.close()) }
  })
}

/** The limit only ends a hang. */
export function eventually<T>(check: () => T | Promise<T>): Promise<T> {
  return vi.waitFor(check, { timeout: 90_000, interval: 100 })
}

export function createSumTable(db: Database, table: string, splits: string[] = []) {
  const options = { columns: 'f', type: 'STRING' }
  return db.tables.create(table, { splits, iterators: [{ name: 'sum', priority: 10, className: 'sum', options }] })
}

export async function write(db: Database, table: string, ...mutations: Mutation[]) {
  const writer = db.writer(table)
  for (const mutation of mutations) await writer.add(mutation)
  await writer.close()
}

export const addOne = (row = 'r') => new Mutation(row).put('f', 'q', '1')

/** Pairs of row and value, so that a repeated cell shows. */
export async function contents(db: Database, table: string) {
  return (await db.scan(table).toArray()).map((cell) => [cell.row.toString(), cell.value.toString()])
}

/** The name of the server of each tablet, once all have one. */
export function hostsOf(db: Database, table: string) {
  return eventually(async () => {
    const tablets = await db.tables.tablets(table)
    expect(tablets.filter(({ server }) => server === undefined)).toEqual([])
    return tablets.map(({ server }) => nameOf(server!))
  })
}

export function logOf(cluster: MiniCluster, name: string) {
  return readFile(join(cluster.dir, 'logs', `${name}.log`), 'utf8')
}

/** Makes the logs look as release 0.1.0 made them, and gives their names. */
export async function unmarkLogs(cluster: MiniCluster): Promise<string[]> {
  const { servers, user, password } = (await loadSite(join(cluster.dir, 'site.conf'), {})).services.nats
  const nats = await connect({ servers: [...servers], user, pass: password })
  try {
    const { streams } = await nats.jetstreamManager()
    const names = (await streams.names().next()).filter((name) => name.startsWith('moraine~'))
    for (const name of names) await streams.update(name, { description: '' })
    return names.map((name) => name.split('~')[2]!)
  } finally {
    await nats.close()
  }
}

export function isAlive(pid: number) {
  try {
    return process.kill(pid, 0)
  } catch {
    return false
  }
}

/** Keeps adding 1 to a counter in each of a table's tablets. */
export class Counters {
  static readonly ROWS = ['a', 'c', 'e', 'g', 'i', 'k']
  #rounds = 0
  #stopping = false
  readonly #db: Database
  readonly #table: string
  readonly #running: Promise<void>

  static async start(db: Database, table: string) {
    await createSumTable(db, table, ['b', 'd', 'f', 'h', 'j'])
    const counters = new Counters(db, table)
    await counters.flowing()
    return counters
  }

  private constructor(db: Database, table: string) {
    this.#db = db
    this.#table = table
    this.#running = this.#run()
    this.#running.catch(() => {})
  }

  /** Resolves once writes begun after the call have been acknowledged. */
  async flowing() {
    const goal = this.#rounds + 5
    await Promise.race([this.#running, eventually(() => expect(this.#rounds).toBeGreaterThanOrEqual(goal))])
  }

  async expectExact() {
    if (!this.#stopping) await this.flowing()
    this.#stopping = true
    await this.#running
    expect(await contents(this.#db, this.#table)).toEqual(this.expected)
  }

  get expected() {
    return Counters.ROWS.map((row) => [row, String(this.#rounds)])
  }

  async #run() {
    const writer = this.#db.writer(this.#table)
    while (!this.#stopping) {
      for (const row of Counters.ROWS) await writer.add(addOne(row))
      await writer.flush()
      this.#rounds++
      await delay(5)
    }
    await writer.close()
  }
}
