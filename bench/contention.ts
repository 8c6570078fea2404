// One tablet server under a flood: npm run build && npx tsx bench/contention.ts neighbour|overload [PACKAGE]
// PACKAGE is the folder of another built release, to measure in this one's place.
import { type ChildProcess, fork } from 'node:child_process'
import { once } from 'node:events'
import { mkdtemp, rm } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join, resolve } from 'node:path'
import { setTimeout as delay } from 'node:timers/promises'
import { fileURLToPath, pathToFileURL } from 'node:url'
import type { Database } from '../dist/index.js'
import { record, type Samples, table } from './report.js'

const [scenario, folder = fileURLToPath(new URL('..', import.meta.url)), configFile] = process.argv.slice(2)
const entry = (path: string): string => pathToFileURL(resolve(folder, 'dist', path)).href
const { connect, iterators, Mutation }: typeof import('../dist/index.js') = await import(entry('index.js'))
const { MiniCluster }: typeof import('../dist/mini/index.js') = await import(entry('mini/index.js'))

const RUNS = 3
const PHASE_MS = 3000
const ROWS = 50_000
const PASSWORD = 'a password'
const QUOTA = { 'quota.requests.rate': '100', 'quota.bytes.rate': '1M', 'quota.scans.max': '2' }
const FLOOD = { scans: 32, writers: 8 }
const GET_EVERY_MS = 2
const PATIENCE_MS = 3000
const OVERLOAD_MS = 15_000

const rowOf = (number: number): string => `r${String(number % ROWS).padStart(8, '0')}`

async function fill(db: Database, name: string): Promise<void> {
  await db.tables.create(name)
  await using writer = db.writer(name)
  for (let row = 0; row < ROWS; row++)
    await writer.add(new Mutation(rowOf(row)).put('f', 'q', `${row}`.padEnd(100, '.')))
  await writer.flush()
  await db.tables.flush(name)
}

/** The child process. It scans and writes as fast as it is let. */
async function flood(): Promise<void> {
  const db = await connect({ configFile: configFile!, user: 'greedy', password: PASSWORD })
  const scan = async (): Promise<void> => {
    for (;;) for await (const _ of db.scan('flooded'));
  }
  const write = async (): Promise<void> => {
    const writer = db.writer('flooded')
    const value = Buffer.alloc(1000, 'v')
    for (let row = 0; ; row++) await writer.add(new Mutation(rowOf(row % 5000)).put('f', 'more', value))
  }
  process.send!('flooding')
  await Promise.all([...Array.from({ length: FLOOD.scans }, scan), ...Array.from({ length: FLOOD.writers }, write)])
}

/** A get is sent on time whether or not the last has returned, so a stall counts for every get that it holds up. */
async function timeGets(db: Database): Promise<Record<string, number>> {
  const gets: Array<Promise<number>> = []
  for (const endsAt = performance.now() + PHASE_MS; performance.now() < endsAt; await delay(GET_EVERY_MS)) {
    const sentAt = performance.now()
    gets.push(db.get('quiet', rowOf(gets.length * 7919)).then(() => performance.now() - sentAt))
  }
  const sorted = (await Promise.all(gets)).sort((a, b) => a - b)
  return { 'p50, ms': sorted[sorted.length >> 1]!, 'p99, ms': sorted[Math.floor(sorted.length * 0.99)]! }
}

async function neighbour(db: Database, clientFile: string): Promise<Samples> {
  await Promise.all([fill(db, 'quiet'), fill(db, 'flooded'), db.users.create('greedy', PASSWORD)])
  for (const permission of ['READ', 'WRITE'] as const) await db.users.grant('greedy', { table: 'flooded', permission })
  const samples: Samples = new Map()
  const flooded = async (name: string): Promise<void> => {
    const child: ChildProcess = fork(fileURLToPath(import.meta.url), ['flood', folder, clientFile])
    try {
      await once(child, 'message')
      // The flooder's own start would otherwise be measured, as it takes a core to fill its writers.
      await delay(PHASE_MS)
      record(samples, name, await timeGets(db))
      if (child.exitCode !== null) throw new Error('The flood has failed')
    } finally {
      child.kill('SIGKILL')
    }
  }
  const hasQuotas = await db.settings.set(QUOTA, { user: 'greedy' }).then(Boolean, () => false)
  for (let pass = 0; pass < 3 * ROWS; pass += 1000) await db.get('quiet', rowOf(pass))
  await timeGets(db)
  for (let run = 0; run < RUNS; run++) {
    record(samples, 'Quiet', await timeGets(db))
    if (hasQuotas) await flooded('Flood, with a quota')
  }
  if (hasQuotas) await db.settings.remove(Object.keys(QUOTA), { user: 'greedy' })
  await flooded('Flood, with none')
  return samples
}

async function overload(db: Database): Promise<Samples> {
  await fill(db, 'searched')
  // Cheap to ask and costly to answer, or one client could not offer ten times what a server can do.
  const filter = { iterators: [iterators.regex({ value: '.*none.*' })] }
  const search = (signal?: AbortSignal): Promise<unknown> => db.scan('searched', { ...filter, signal }).toArray()
  const closedLoop = async (callers: number): Promise<number> => {
    let done = 0
    const startedAt = performance.now()
    const call = async (): Promise<void> => {
      for (; performance.now() < startedAt + PHASE_MS; done++) await search()
    }
    await Promise.all(Array.from({ length: callers }, call))
    return (1000 * done) / (performance.now() - startedAt)
  }
  /** Searches that were answered in time, a second. */
  const openLoop = async (perSecond: number): Promise<number> => {
    let done = 0
    const startedAt = performance.now()
    const count = (): void => {
      if (performance.now() - startedAt < OVERLOAD_MS) done++
    }
    const calls: Array<Promise<unknown>> = []
    for (let atMs = 0; atMs < OVERLOAD_MS; atMs = performance.now() - startedAt) {
      while (calls.length < (perSecond * atMs) / 1000)
        calls.push(search(AbortSignal.timeout(PATIENCE_MS)).then(count, () => {}))
      await delay((1000 * calls.length) / perSecond - (performance.now() - startedAt) + 1)
    }
    await Promise.all(calls)
    return (1000 * done) / OVERLOAD_MS
  }
  const samples: Samples = new Map()
  await closedLoop(2)
  const peakNow = async (): Promise<number> => Math.max(await closedLoop(2), await closedLoop(8))
  // The machine's speed drifts, so each flood is compared with the peaks before and after it.
  for (let run = 0, before = await peakNow(); run < RUNS; run++) {
    const served = await openLoop(10 * before)
    const after = await peakNow()
    const peak = (before + after) / 2
    before = after
    record(samples, 'Searches', {
      'Peak, a second': peak,
      'Answered in time at ten times that, a second': served,
      'Share of the peak, %': (100 * served) / peak,
    })
  }
  return samples
}

async function measure(): Promise<void> {
  if (scenario !== 'neighbour' && scenario !== 'overload') throw new Error('Name a scenario: neighbour or overload')
  const dir = await mkdtemp(join(tmpdir(), 'moraine-bench-'))
  try {
    await using cluster = await MiniCluster.start({ dir, tservers: 1, tracer: false })
    await using db = await cluster.connect()
    console.log(table(await (scenario === 'neighbour' ? neighbour(db, cluster.configFile) : overload(db))))
  } finally {
    await rm(dir, { recursive: true, force: true })
  }
}

await (scenario === 'flood' ? flood() : measure())
