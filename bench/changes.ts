// The change feed on a mini cluster with default settings: what it costs a load, how fast a reader catches up, and how soon a follower hears.
import { setTimeout as delay } from 'node:timers/promises'
import { type Database, Mutation } from '../dist/index.js'
import { MiniCluster } from '../dist/mini/index.js'
import { FAMILY, keyBuffer, perSecond, QUALIFIER, ROW_BYTES, scattered, setKey, valueSource } from './data.js'
import { record, type Samples } from './report.js'
import { type Effort, inScratchFolder } from './suite.js'

const CELLS = 1_000_000
const VALUE_BYTES = 50
const TABLETS = 4
const FOLLOWED_WRITES = 500
const WRITE_EVERY_MS = 4

export function benchChanges({ runs, scale }: Effort): Promise<Samples> {
  const cells = Math.ceil(CELLS * scale)
  return inScratchFolder(async (dir) => {
    await using cluster = await MiniCluster.start({ dir, tracer: false })
    await using db = await cluster.connect()
    await using reader = await cluster.connect()
    const samples: Samples = new Map()
    // The first round only warms the compilers up.
    for (let run = 0; run <= runs; run++) {
      const figures: Record<string, number> = {}
      for (const keeps of run % 2 === 0 ? [true, false] : [false, true]) {
        const table = await create(db, cells, keeps)
        figures[`ingest ${keeps ? 'with' : 'without'} a feed (cells/s)`] = await load(db, table, cells)
        if (keeps) figures['catching up (changes/s)'] = await catchUp(reader, table, cells)
        if (keeps) figures['p99 from acknowledgement to follower (ms)'] = await followerP99(db, reader, table, cells)
        await db.tables.delete(table, { purge: true })
      }
      if (run > 0) record(samples, 'Moraine', { ...figures, 'aim (ms)': 50 })
    }
    return samples
  })
}

const rowOf = (number: number): Buffer => setKey(keyBuffer(ROW_BYTES), number)

async function create(db: Database, cells: number, keeps: boolean): Promise<string> {
  const splits = Array.from({ length: TABLETS - 1 }, (_, at) => rowOf(Math.floor((cells * (at + 1)) / TABLETS)))
  await db.tables.create('t', { splits, properties: keeps ? { 'table.changes.retention': '1d' } : {} })
  await db.count('t')
  return 't'
}

/** The flush is timed too, since that is when the changes are written. */
function load(db: Database, table: string, cells: number): Promise<number> {
  const valueAt = valueSource(VALUE_BYTES)
  const row = keyBuffer(ROW_BYTES)
  return perSecond(cells, async () => {
    const writer = db.writer(table)
    for (let at = 0; at < cells; at++)
      await writer.add(new Mutation(setKey(row, scattered(at, cells))).put(FAMILY, QUALIFIER, valueAt(at)))
    await writer.close()
    await db.tables.flush(table)
  })
}

function catchUp(db: Database, table: string, cells: number): Promise<number> {
  return perSecond(cells, async () => {
    let bytes = 0
    for await (const change of db.changes(table, { from: 'start', follow: false }))
      bytes += change.cells[0]!.value.length
    if (bytes !== cells * VALUE_BYTES) throw new Error(`The feed gave ${bytes / VALUE_BYTES} of ${cells} changes`)
  })
}

async function followerP99(db: Database, reader: Database, table: string, cells: number): Promise<number> {
  const feed = reader.changes(table)
  await feed.cursor()
  const heardAt = new Map<number, number>()
  const following = (async (): Promise<void> => {
    for await (const change of feed) {
      heardAt.set(Number(change.cells[0]!.value.toString()), performance.now())
      if (heardAt.size === FOLLOWED_WRITES) return
    }
  })()
  const acknowledgedAt: number[] = []
  for (let at = 0; at < FOLLOWED_WRITES; at++, await delay(WRITE_EVERY_MS)) {
    await db.write(table, new Mutation(rowOf(scattered(at, cells))).put(FAMILY, QUALIFIER, String(at)))
    acknowledgedAt.push(performance.now())
  }
  await following
  const delays = acknowledgedAt.map((time, at) => heardAt.get(at)! - time).sort((a, b) => a - b)
  return delays[Math.floor(delays.length * 0.99)]!
}
